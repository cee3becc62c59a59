/* Reconstructs a sinogram with OSEM: reconstruct A.smx sinogram.npy image.png */
#include <stdio.h>
#include <sysmat.h>

static int report(void *user, sysmat_iterate *iterate) {
    (void)user;
    printf("residual %g\n", sysmat_iterate_figure(iterate, "residual"));
    return 0;
}

int main(int argc, char **argv) {
    sysmat_context *context = argc == 4 ? sysmat_context_new() : NULL;
    if (!context)
        return 2;
    sysmat_options *options = sysmat_options_new(context);
    int is_set = options && !sysmat_options_set(context, options, "algorithm", "osem") &&
                 !sysmat_options_set(context, options, "subsets", "4");
    sysmat_matrix *A = is_set ? sysmat_matrix_open(context, argv[1], options) : NULL;
    sysmat_array *y = A ? sysmat_array_read(context, argv[2], options) : NULL;
    sysmat_array *x = y ? sysmat_solve(context, A, y, options, report, NULL) : NULL;
    int failed = !x || sysmat_array_write(context, x, argv[3]);
    if (failed)
        fprintf(stderr, "%s\n", sysmat_context_message(context));
    sysmat_array_free(x);
    sysmat_array_free(y);
    sysmat_matrix_free(A);
    sysmat_options_free(options);
    sysmat_context_free(context);
    return failed;
}
