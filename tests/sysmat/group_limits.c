/* Prints the cores and the bytes that the control groups under a mock root allow. */
#include "sysmat/base/machine.h"

#include <stdio.h>

int main(int count, char **words) {
    if (count != 2)
        return 2;
    printf("%.17g %.17g\n", sm_group_cores(words[1]), sm_group_memory_room(words[1]));
    return 0;
}
