/* How matter attenuates photons of 30 to 600 keV. */
#ifndef SYSMAT_BASE_ATTENUATION_H
#define SYSMAT_BASE_ATTENUATION_H

/* In keV: what SPECT is taken to image where nothing states it, and PET's. */
#define SM_TECHNETIUM_KEV 140.5
#define SM_ANNIHILATION_KEV 511.0
#define SM_LEAST_KEV 30.0
#define SM_MOST_KEV 600.0

typedef enum { SM_WATER, SM_BONE, SM_LEAD } sm_material;

/* The linear coefficient of a narrow beam, per mm. */
double sm_attenuation_of(sm_material material, double kev);

#endif
