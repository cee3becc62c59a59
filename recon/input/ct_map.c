#include "recon/input/ct_map.h"

#include "io/emission/camera_views.h"
#include "recon/options/settings.h"
#include "solvers/image/resample.h"
#include "sysmat/base/attenuation.h"
#include "sysmat/matrix/placement.h"

#define AIR (-1000.0)
/* Any CT has air or lung in some of its voxels. */
#define LEAST_AIR (-1100.0)
#define MOST_AIR (-500.0)
#define LEAST_SHARE_OF_AIR 0.002
#define USUAL_TUBE_VOLTAGE 120.0

/* Two straight lines from Hounsfield units to mu per cm: mixtures of air and water up to the knee,
 * and of water and bone beyond it. Each is slope * (HU - AIR) + intercept. */
typedef struct {
    double knee, soft_slope, bone_slope, bone_intercept;
} bilinear;

static double mix(double one, double other, double share) {
    return one + share * (other - one);
}

/* Carney, Townsend, Rappoport and Bendriem, Medical Physics 33 (2006), for 511 keV. */
static bilinear curve_for_pet(double tube_voltage) {
    static const double least_voltage = 80, step = 20;
    static const bilinear curves[] = {{50, 9.6e-5, 3.64e-5, 0.0626},
                                      {52, 9.6e-5, 4.43e-5, 0.0544},
                                      {47, 9.6e-5, 5.10e-5, 0.0471},
                                      {30, 9.6e-5, 5.64e-5, 0.0408}};
    const double place = fmin(fmax((tube_voltage - least_voltage) / step, 0), SM_COUNT(curves) - 1);
    const int below = SM_MIN((int)place, SM_COUNT(curves) - 2);
    const bilinear low = curves[below], high = curves[below + 1];
    const double share = place - below;
    return (bilinear){.knee = mix(low.knee, high.knee, share),
                      .soft_slope = low.soft_slope,
                      .bone_slope = mix(low.bone_slope, high.bone_slope, share),
                      .bone_intercept = mix(low.bone_intercept, high.bone_intercept, share)};
}

static double excess_of_bone(double energy) {
    return sm_attenuation_of(SM_BONE, energy) - sm_attenuation_of(SM_WATER, energy);
}

/* The same mixtures at another energy. */
static bilinear curve_at(double energy, double tube_voltage) {
    bilinear curve = curve_for_pet(tube_voltage);
    if (energy == SM_ANNIHILATION_KEV)
        return curve;
    curve.soft_slope = 10 * sm_attenuation_of(SM_WATER, energy) / -AIR;
    curve.bone_slope *= excess_of_bone(energy) / excess_of_bone(SM_ANNIHILATION_KEV);
    curve.bone_intercept = (curve.soft_slope - curve.bone_slope) * (curve.knee - AIR);
    return curve;
}

static double photon_energy(sm_context *context, const sm_matrix *matrix,
                            const sm_options *options) {
    if (matrix->shape.is_pet)
        return SM_ANNIHILATION_KEV;
    double energy = matrix->photon_energy;
    if (!(energy > 0)) {
        const sm_reading reading = sm_reading_of(options);
        energy = sm_stated_energy(context, &reading);
    }
    if (isnan(energy)) {
        energy = SM_TECHNETIUM_KEV;
        sm_warn(context,
                "nothing states the photons' energy, so --ct takes the %g keV of Tc-99m; give "
                "--photopeak KEV",
                energy);
    }
    if (energy < SM_LEAST_KEV || energy > SM_MOST_KEV)
        sm_bad_input(context,
                     "--ct is for photons of %g to %g keV, and these have %g; give --mu-map",
                     SM_LEAST_KEV, SM_MOST_KEV, energy);
    return energy;
}

static bool check_ct(sm_context *context, const sm_array *ct, const sm_matrix *matrix) {
    if (ct->is_data)
        return sm_bad_input(context, "%s: --ct takes a CT image, and these are projections",
                            ct->name);
    if (ct->study.is_stated && ct->study.modality != SM_CT_IMAGE)
        return sm_bad_input(context, "%s: --ct takes a CT, and its Modality is not CT", ct->name);
    if (ct->study.is_stated && ct->rank < 3 && matrix->shape.image[2] > 1)
        return sm_bad_input(context, "%s holds one slice; give --ct the folder of its series",
                            ct->name);
    /* Whatever the header says. The least value is no guide, as it may be a scanner's padding. */
    int64_t air = 0;
#pragma omp parallel for reduction(+ : air) num_threads(sm_threads(context))
    for (int64_t i = 0; i < sm_array_count(ct); i++)
        air += ct->values[i] >= LEAST_AIR && ct->values[i] <= MOST_AIR;
    if ((double)air < LEAST_SHARE_OF_AIR * (double)sm_array_count(ct))
        return sm_bad_input(context,
                            "%s: --ct takes Hounsfield units, in which air is -1000, and it has "
                            "next to no values from %g to %g; %s",
                            ct->name, LEAST_AIR, MOST_AIR,
                            ct->study.is_stated ? "check its RescaleSlope and RescaleIntercept"
                                                : "a map of mu goes in --mu-map");
    return sm_ok(context);
}

static void convert(sm_context *context, const sm_array *ct, double energy, float *mu) {
    double voltage = ct->study.tube_voltage;
    const bool has_voltage = voltage > 0;
    if (!has_voltage)
        voltage = USUAL_TUBE_VOLTAGE;
    const bilinear curve = curve_at(energy, voltage);
    sm_note(context, "%s: a CT at %g kV%s, in which water gives %.4g per cm at %.4g keV", ct->name,
            voltage, has_voltage ? "" : " (it does not say)", curve.soft_slope * -AIR, energy);
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t i = 0; i < sm_array_count(ct); i++) {
        const double value = ct->values[i];
        if (value <= curve.knee)
            mu[i] = (float)(curve.soft_slope * fmax(value - AIR, 0));
        else
            mu[i] = (float)(curve.bone_slope * (value - AIR) + curve.bone_intercept);
    }
}

sm_stored_array *sm_open_ct_map(sm_context *context, const sm_matrix *matrix,
                                const sm_options *options) {
    if (!sm_given(options, "ct"))
        return NULL;
    if (!matrix->scan || (!matrix->shape.is_pet && !sm_scan_is_spect(matrix->scan))) {
        sm_bad_usage(context, "--ct needs a PET or SPECT geometry in mm; give --mu-map");
        return NULL;
    }
    sm_stored_array *stored =
        sm_open_stored_setting(context, sm_setting_of(options, "ct"), sm_reading_of(options));
    const sm_array *ct = stored ? sm_load_stored(context, stored) : NULL;
    const double energy = ct ? photon_energy(context, matrix, options) : NAN;
    /* A CT is large, so one that was read from a file is converted where it lies. */
    if (ct && check_ct(context, ct, matrix) && ct != stored->probe)
        stored->probe = sm_array_copy(context, ct);
    if (!ct || !stored->probe || !sm_ok(context)) {
        sm_close_stored(stored);
        return NULL;
    }
    convert(context, ct, energy, stored->probe->values);
    stored->whole = stored->probe;
    stored->outline.geometry.per = stored->probe->geometry.per = SM_PER_CM;
    return stored;
}

void sm_check_ct_coverage(sm_context *context, const sm_array *ct, const sm_matrix *matrix,
                          const double *shift) {
    if (!sm_lies_elsewhere(ct, matrix))
        return;
    const sm_shape *shape = &matrix->shape;
    const sm_affine to_ct = sm_grid_to_image(ct, matrix);
    int missed = 0;
    for (int slice = 0; slice < shape->image[2]; slice++) {
        const double on_axis[] = {(shape->image[0] - 1) / 2.0 - shift[0] / shape->pixel[0],
                                  (shape->image[1] - 1) / 2.0 + shift[1] / shape->pixel[1],
                                  slice - shift[2] / shape->pixel[2]};
        bool is_inside = true;
        for (int axis = 0; axis < 3; axis++) {
            const double *row = to_ct.m[axis], size = (double)ct->shape[2 - axis];
            const double place =
                row[0] * on_axis[0] + row[1] * on_axis[1] + row[2] * on_axis[2] + row[3];
            is_inside &= place > -0.501 && place < size - 0.499;
        }
        missed += !is_inside;
    }
    if (missed == 0)
        return;
    int64_t sizes[3];
    sm_image_sizes(ct, sizes);
    const sm_affine in_patient = sm_swap_patient_axes(sm_patient_affine(&ct->geometry, sizes));
    double centre[3];
    for (int i = 0; i < 3; i++) {
        centre[i] = in_patient.m[i][3];
        for (int axis = 0; axis < 3; axis++)
            centre[i] += in_patient.m[i][axis] * (double)(sizes[axis] - 1) / 2;
    }
    const double *own = matrix->orientation.isocenter;
    sm_warn(context,
            "%s does not cover the field: %d of the image's %d slices lie beyond it, and get no "
            "attenuation. Its centre is at %.5gx%.5gx%.5g in the patient, and the scanner's at "
            "%.5gx%.5gx%.5g, which --isocenter changes",
            ct->name, missed, shape->image[2], centre[0] + 0.0, centre[1] + 0.0, centre[2] + 0.0,
            own[0] + 0.0, own[1] + 0.0, own[2] + 0.0);
}
