/* What a DICOM file says of its patient and study, which passes from a job's input to its image. */
#ifndef SYSMAT_BASE_STUDY_H
#define SYSMAT_BASE_STUDY_H

#include "sysmat/base/orientation.h"

typedef enum { SM_UNSTATED_MODALITY, SM_CT_IMAGE, SM_PET_IMAGE, SM_NM_IMAGE } sm_modality;

/* {0} says nothing. */
typedef struct {
    /* Of the patient's ID and of the frame of reference, to tell whether two files have the same;
     * or 0. A writer makes a new frame of reference if that is 0. */
    uint64_t patient_hash, frame_hash;
    double tube_voltage; /* of a CT, in kV; or 0 */
    sm_modality modality;
    sm_patient_position position;
    bool is_stated;
    bool is_hounsfield;
    /* Only io/dicom/study.c reads these. They must never reach a message, a report, a checkpoint or
     * a file of another format. */
    char private_fields[1022];
} sm_study;

#endif
