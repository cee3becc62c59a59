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
    ROW(sm_svrg, "svrg")

/* The method that `algorithm` names, if it can keep the settings. */
const sm_method *sm_choose_method(sm_context *context, sm_setting algorithm,
                                  const sm_method_settings *settings);

/* The same with no checks, and without using the setting. */
const sm_method *sm_method_of(sm_setting algorithm);

#endif
