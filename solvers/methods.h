/* The table of methods. */
#ifndef SYSMAT_SOLVERS_METHODS_H
#define SYSMAT_SOLVERS_METHODS_H

#include "solvers/base/solver.h"

/* Rows are (its sm_method, its word for --algorithm). Checkpoints know a method by its place, so
 * new ones go last. */
#define SM_METHODS(ROW)                                                                            \
    ROW(sm_mlem, "mlem")                                                                           \
    ROW(sm_osem, "osem")                                                                           \
    ROW(sm_cosem, "cosem")                                                                         \
    ROW(sm_sart, "sart")                                                                           \
    ROW(sm_sirt, "sirt")                                                                           \
    ROW(sm_cgls, "cgls")                                                                           \
    ROW(sm_map_em, "map-em")                                                                       \
    ROW(sm_hbir, "hbir")                                                                           \
    ROW(sm_asd_pocs, "asd-pocs")                                                                   \
    ROW(sm_fbp, "fbp")                                                                             \
    ROW(sm_fdk, "fdk")                                                                             \
    ROW(sm_gridrec, "gridrec")                                                                     \
    ROW(sm_pwls, "pwls")                                                                           \
    ROW(sm_svrg, "svrg")                                                                           \
    ROW(sm_kaczmarz, "kaczmarz")

/* By its place in the table. */
const sm_method *sm_method_at(int position);

/* Fails unless the method can keep the settings. */
bool sm_check_method(sm_context *context, const sm_method *method,
                     const sm_method_settings *settings);

/* Whether the method will run with a prior. */
bool sm_has_prior(const sm_method *method, const sm_method_settings *settings);

#endif
