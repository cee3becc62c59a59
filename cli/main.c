/* The build compiles this once for each program, with its name in SM_PROGRAM. */
#include "cli/command.h"

int main(int argc, char **argv) {
    return sm_main(SM_PROGRAM, argc, argv);
}
