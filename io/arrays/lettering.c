#include "io/arrays/lettering.h"

#include <string.h>

static const char letters[] = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ.,-+%:_/=()";
/* An octal digit for each row. */
static const unsigned short shapes[] = {
    075557, 026227, 071747, 071317, 055711, 074717, 074757, 071122, 075757, 075717, 025755, 065656,
    034443, 065556, 074647, 074644, 034553, 055755, 072227, 011152, 055655, 044447, 057755, 065555,
    025552, 065644, 025573, 065655, 034216, 072222, 055557, 055552, 055775, 055255, 055222, 071247,
    000002, 000024, 000700, 002720, 051245, 002020, 000007, 011244, 007070, 012221, 042224};

bool sm_has_ink(const char *text, int64_t x, int64_t y) {
    if (y < 1 || y > 5 || x % SM_LETTER_WIDTH == 0 || (size_t)(x / SM_LETTER_WIDTH) >= strlen(text))
        return false;
    char letter = text[x / SM_LETTER_WIDTH];
    const char *found =
        strchr(letters, letter >= 'a' && letter <= 'z' ? letter - 'a' + 'A' : letter);
    return found && shapes[found - letters] >> (3 * (5 - y) + 3 - x % SM_LETTER_WIDTH) & 1;
}
