/* Runs the programs' real main() for the tests, each time in a fork of this process. That saves
 * loading the shared libraries, which takes longer than most of the tests' commands.
 *
 * A request is strings that each end in a 0 byte: the folder, the files for stdout and stderr,
 * NAME=VALUE for each variable, "--", the program and its arguments, and "\n". The reply is a line
 * with the exit status, or with minus the signal. */
#include "cli/command.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MOST_WORDS = 4096, MOST_SECONDS = 280 };

static int run(char **words, int count) {
    alarm(MOST_SECONDS);
    if (count < 5 || chdir(words[0]) != 0 || !freopen(words[1], "w", stdout) ||
        !freopen(words[2], "w", stderr) || clearenv() != 0)
        return 127;
    setbuf(stderr, NULL);
    int at = 3;
    while (at < count && strcmp(words[at], "--") != 0)
        putenv(words[at++]);
    return at + 1 < count ? sm_main(words[at + 1], count - at - 1, words + at + 1) : 127;
}

int main(void) {
    static char *words[MOST_WORDS];
    size_t capacity = 0;
    for (int count = 0; count < MOST_WORDS && getdelim(&words[count], &capacity, 0, stdin) > 0;) {
        capacity = 0;
        if (strcmp(words[count++], "\n") != 0)
            continue;
        int status = 0;
        pid_t child = fork();
        if (child == 0)
            return run(words, count - 1);
        if (child < 0 || waitpid(child, &status, 0) != child)
            return 1;
        printf("%d\n", WIFEXITED(status) ? WEXITSTATUS(status) : -WTERMSIG(status));
        fflush(stdout);
        while (count > 0) {
            free(words[--count]);
            words[count] = NULL;
        }
    }
    return 0;
}
