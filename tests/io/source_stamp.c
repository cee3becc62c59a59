/* Prints the stamp of a source, and then reads three windows of it if it is read in parts. */
#include "io/arrays.h"
#include "io/scans/variables.h"

int main(int count, char **words) {
    if (count != 2)
        return 2;
    sm_context context = {0};
    sm_scan_facts facts;
    sm_source *source = sm_source_open(&context, words[1], &(sm_reading){0});
    if (source && sm_describe_scan(&context, source, &facts)) {
        printf("%" PRIu64 "\n", sm_source_stamp(&context, source, 0));
        const sm_item *item = sm_source_choose(&context, source, false);
        for (int row = 0; row < 3 && source->format->reads_parts; row++) {
            sm_window window = {.axis = 1, .first = row, .end = row + 1};
            sysmat_array_free(sm_read_window(&context, words[1], source, item, window));
        }
    }
    sm_source_close(source);
    fprintf(stderr, "%s", context.message);
    return !sm_ok(&context);
}
