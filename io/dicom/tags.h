/* The DICOM attributes that sysmat reads or writes: a name, the group and element, and the value
 * representation. The names are those of the standard's dictionary, PS3.6. */
#ifndef SYSMAT_IO_DICOM_TAGS_H
#define SYSMAT_IO_DICOM_TAGS_H

#define SM_DICOM_TAGS(ROW)                                                                         \
    ROW(SpecificCharacterSet, 0x0008, 0x0005, CS)                                                  \
    ROW(ImageType, 0x0008, 0x0008, CS)                                                             \
    ROW(SOPClassUID, 0x0008, 0x0016, UI)                                                           \
    ROW(SOPInstanceUID, 0x0008, 0x0018, UI)                                                        \
    ROW(StudyDate, 0x0008, 0x0020, DA)                                                             \
    ROW(SeriesDate, 0x0008, 0x0021, DA)                                                            \
    ROW(AcquisitionDate, 0x0008, 0x0022, DA)                                                       \
    ROW(StudyTime, 0x0008, 0x0030, TM)                                                             \
    ROW(SeriesTime, 0x0008, 0x0031, TM)                                                            \
    ROW(AcquisitionTime, 0x0008, 0x0032, TM)                                                       \
    ROW(AccessionNumber, 0x0008, 0x0050, SH)                                                       \
    ROW(Modality, 0x0008, 0x0060, CS)                                                              \
    ROW(Manufacturer, 0x0008, 0x0070, LO)                                                          \
    ROW(ReferringPhysicianName, 0x0008, 0x0090, PN)                                                \
    ROW(CodeValue, 0x0008, 0x0100, SH)                                                             \
    ROW(CodingSchemeDesignator, 0x0008, 0x0102, SH)                                                \
    ROW(CodeMeaning, 0x0008, 0x0104, LO)                                                           \
    ROW(StudyDescription, 0x0008, 0x1030, LO)                                                      \
    ROW(SeriesDescription, 0x0008, 0x103E, LO)                                                     \
    ROW(PatientName, 0x0010, 0x0010, PN)                                                           \
    ROW(PatientID, 0x0010, 0x0020, LO)                                                             \
    ROW(IssuerOfPatientID, 0x0010, 0x0021, LO)                                                     \
    ROW(PatientBirthDate, 0x0010, 0x0030, DA)                                                      \
    ROW(PatientSex, 0x0010, 0x0040, CS)                                                            \
    ROW(PatientAge, 0x0010, 0x1010, AS)                                                            \
    ROW(PatientSize, 0x0010, 0x1020, DS)                                                           \
    ROW(PatientWeight, 0x0010, 0x1030, DS)                                                         \
    ROW(BodyPartExamined, 0x0018, 0x0015, CS)                                                      \
    ROW(SliceThickness, 0x0018, 0x0050, DS)                                                        \
    ROW(KVP, 0x0018, 0x0060, DS)                                                                   \
    ROW(CountsAccumulated, 0x0018, 0x0070, IS)                                                     \
    ROW(SpacingBetweenSlices, 0x0018, 0x0088, DS)                                                  \
    ROW(SoftwareVersions, 0x0018, 0x1020, LO)                                                      \
    ROW(RadiopharmaceuticalStartTime, 0x0018, 0x1072, TM)                                          \
    ROW(RadionuclideTotalDose, 0x0018, 0x1074, DS)                                                 \
    ROW(RadionuclideHalfLife, 0x0018, 0x1075, DS)                                                  \
    ROW(TableHeight, 0x0018, 0x1130, DS)                                                           \
    ROW(TableTraverse, 0x0018, 0x1131, DS)                                                         \
    ROW(RotationDirection, 0x0018, 0x1140, CS)                                                     \
    ROW(RadialPosition, 0x0018, 0x1142, DS)                                                        \
    ROW(ScanArc, 0x0018, 0x1143, DS)                                                               \
    ROW(AngularStep, 0x0018, 0x1144, DS)                                                           \
    ROW(CenterOfRotationOffset, 0x0018, 0x1145, DS)                                                \
    ROW(CollimatorType, 0x0018, 0x1181, CS)                                                        \
    ROW(ActualFrameDuration, 0x0018, 0x1242, IS)                                                   \
    ROW(PatientPosition, 0x0018, 0x5100, CS)                                                       \
    ROW(StudyInstanceUID, 0x0020, 0x000D, UI)                                                      \
    ROW(SeriesInstanceUID, 0x0020, 0x000E, UI)                                                     \
    ROW(StudyID, 0x0020, 0x0010, SH)                                                               \
    ROW(SeriesNumber, 0x0020, 0x0011, IS)                                                          \
    ROW(AcquisitionNumber, 0x0020, 0x0012, IS)                                                     \
    ROW(InstanceNumber, 0x0020, 0x0013, IS)                                                        \
    ROW(ImagePositionPatient, 0x0020, 0x0032, DS)                                                  \
    ROW(ImageOrientationPatient, 0x0020, 0x0037, DS)                                               \
    ROW(FrameOfReferenceUID, 0x0020, 0x0052, UI)                                                   \
    ROW(Laterality, 0x0020, 0x0060, CS)                                                            \
    ROW(PositionReferenceIndicator, 0x0020, 0x1040, LO)                                            \
    ROW(PlanePositionSequence, 0x0020, 0x9113, SQ)                                                 \
    ROW(PlaneOrientationSequence, 0x0020, 0x9116, SQ)                                              \
    ROW(SamplesPerPixel, 0x0028, 0x0002, US)                                                       \
    ROW(PhotometricInterpretation, 0x0028, 0x0004, CS)                                             \
    ROW(NumberOfFrames, 0x0028, 0x0008, IS)                                                        \
    ROW(FrameIncrementPointer, 0x0028, 0x0009, AT)                                                 \
    ROW(Rows, 0x0028, 0x0010, US)                                                                  \
    ROW(Columns, 0x0028, 0x0011, US)                                                               \
    ROW(PixelSpacing, 0x0028, 0x0030, DS)                                                          \
    ROW(CorrectedImage, 0x0028, 0x0051, CS)                                                        \
    ROW(BitsAllocated, 0x0028, 0x0100, US)                                                         \
    ROW(BitsStored, 0x0028, 0x0101, US)                                                            \
    ROW(HighBit, 0x0028, 0x0102, US)                                                               \
    ROW(PixelRepresentation, 0x0028, 0x0103, US)                                                   \
    ROW(RescaleIntercept, 0x0028, 0x1052, DS)                                                      \
    ROW(RescaleSlope, 0x0028, 0x1053, DS)                                                          \
    ROW(RescaleType, 0x0028, 0x1054, LO)                                                           \
    ROW(ModalityLUTSequence, 0x0028, 0x3000, SQ)                                                   \
    ROW(PixelMeasuresSequence, 0x0028, 0x9110, SQ)                                                 \
    ROW(PixelValueTransformationSequence, 0x0028, 0x9145, SQ)                                      \
    ROW(AcquisitionContextSequence, 0x0040, 0x0555, SQ)                                            \
    ROW(RealWorldValueMappingSequence, 0x0040, 0x9096, SQ)                                         \
    ROW(RealWorldValueIntercept, 0x0040, 0x9224, FD)                                               \
    ROW(RealWorldValueSlope, 0x0040, 0x9225, FD)                                                   \
    ROW(EnergyWindowVector, 0x0054, 0x0010, US)                                                    \
    ROW(NumberOfEnergyWindows, 0x0054, 0x0011, US)                                                 \
    ROW(EnergyWindowInformationSequence, 0x0054, 0x0012, SQ)                                       \
    ROW(EnergyWindowRangeSequence, 0x0054, 0x0013, SQ)                                             \
    ROW(EnergyWindowLowerLimit, 0x0054, 0x0014, DS)                                                \
    ROW(EnergyWindowUpperLimit, 0x0054, 0x0015, DS)                                                \
    ROW(RadiopharmaceuticalInformationSequence, 0x0054, 0x0016, SQ)                                \
    ROW(DetectorVector, 0x0054, 0x0020, US)                                                        \
    ROW(NumberOfDetectors, 0x0054, 0x0021, US)                                                     \
    ROW(DetectorInformationSequence, 0x0054, 0x0022, SQ)                                           \
    ROW(RotationVector, 0x0054, 0x0050, US)                                                        \
    ROW(NumberOfRotations, 0x0054, 0x0051, US)                                                     \
    ROW(RotationInformationSequence, 0x0054, 0x0052, SQ)                                           \
    ROW(NumberOfFramesInRotation, 0x0054, 0x0053, US)                                              \
    ROW(TimeSlotVector, 0x0054, 0x0070, US)                                                        \
    ROW(NumberOfTimeSlots, 0x0054, 0x0071, US)                                                     \
    ROW(SliceVector, 0x0054, 0x0080, US)                                                           \
    ROW(NumberOfSlices, 0x0054, 0x0081, US)                                                        \
    ROW(AngularViewVector, 0x0054, 0x0090, US)                                                     \
    ROW(NumberOfTimeSlices, 0x0054, 0x0101, US)                                                    \
    ROW(StartAngle, 0x0054, 0x0200, DS)                                                            \
    ROW(RadionuclideCodeSequence, 0x0054, 0x0300, SQ)                                              \
    ROW(PatientOrientationCodeSequence, 0x0054, 0x0410, SQ)                                        \
    ROW(PatientOrientationModifierCodeSequence, 0x0054, 0x0412, SQ)                                \
    ROW(PatientGantryRelationshipCodeSequence, 0x0054, 0x0414, SQ)                                 \
    ROW(SeriesType, 0x0054, 0x1000, CS)                                                            \
    ROW(Units, 0x0054, 0x1001, CS)                                                                 \
    ROW(CountsSource, 0x0054, 0x1002, CS)                                                          \
    ROW(DecayCorrection, 0x0054, 0x1102, CS)                                                       \
    ROW(FrameReferenceTime, 0x0054, 0x1300, DS)                                                    \
    ROW(DecayFactor, 0x0054, 0x1321, DS)                                                           \
    ROW(ImageIndex, 0x0054, 0x1330, US)                                                            \
    ROW(SharedFunctionalGroupsSequence, 0x5200, 0x9229, SQ)                                        \
    ROW(PerFrameFunctionalGroupsSequence, 0x5200, 0x9230, SQ)

#define SM_TAG_NAME(name, group, element, representation) SM_##name,
typedef enum { SM_DICOM_TAGS(SM_TAG_NAME) SM_TAG_COUNT } sm_tag;

#endif
