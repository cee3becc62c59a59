/* Turns named options into the plain settings of the layers below. */
#ifndef SYSMAT_RECON_OPTIONS_SETTINGS_H
#define SYSMAT_RECON_OPTIONS_SETTINGS_H

#include "io/list_mode/events.h"
#include "io/smx/smx.h"
#include "recon/options/options.h"
#include "solvers/base/settings.h"
#include "sysmat/base/field.h"

sm_provenance sm_provenance_of(const sm_options *options, const char *name);
sm_integer_field sm_integer_field_of(const sm_options *options, const char *name);
sm_number_field sm_number_field_of(const sm_options *options, const char *name);
sm_triple_field sm_triple_field_of(const sm_options *options, const char *name);

sm_reading sm_reading_of(const sm_options *options);
sm_shape_settings sm_shape_settings_of(const sm_options *options);
sm_import_settings sm_import_settings_of(const sm_options *options);
sm_storage_settings sm_storage_settings_of(const sm_options *options);
sm_backend_settings sm_backend_settings_of(const sm_options *options);
sm_method_settings sm_method_settings_of(const sm_options *options);
sm_event_settings sm_event_settings_of(const sm_options *options);

#endif
