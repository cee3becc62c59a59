// The DICOM module: io/dicom/library.h by way of DCMTK.
extern "C" {
#include "io/dicom/library.h"
}

#include <dcmtk/config/osconfig.h>

#include <dcmtk/dcmdata/dcdatset.h>
#include <dcmtk/dcmdata/dcdeftag.h>
#include <dcmtk/dcmdata/dcdicent.h>
#include <dcmtk/dcmdata/dcdict.h>
#include <dcmtk/dcmdata/dcfilefo.h>
#include <dcmtk/dcmdata/dcrledrg.h>
#include <dcmtk/dcmjpeg/djdecode.h>
#include <dcmtk/dcmjpls/djdecode.h>
#include <dcmtk/oflog/oflog.h>

#include <cstdio>
#include <exception>
#include <memory>

struct sm_library_file {
    DcmFileFormat format;
    OFString text; // the last that `get` gave
};

namespace {

struct Attribute {
    Uint16 group, element;
    DcmEVR representation;
};

#define ATTRIBUTE(name, group, element, representation) {group, element, EVR_##representation},
const Attribute attributes[] = {SM_DICOM_TAGS(ATTRIBUTE)};
// What the library itself looks up: the file's meta information, and the pixels.
const Attribute own_attributes[] = {{2, 0x00, EVR_UL}, {2, 0x01, EVR_OB},     {2, 0x02, EVR_UI},
                                    {2, 0x03, EVR_UI}, {2, 0x10, EVR_UI},     {2, 0x12, EVR_UI},
                                    {2, 0x13, EVR_SH}, {0x7FE0, 0x10, EVR_px}};

// DCMTK's dictionary is a file that may not be installed, so it is told of all that is needed.
void define(const Attribute &attribute) {
    const DcmTagKey key(attribute.group, attribute.element);
    const auto unlock = [](DcmDataDictionary *) { dcmDataDict.wrunlock(); };
    const std::unique_ptr<DcmDataDictionary, decltype(unlock)> dictionary(&dcmDataDict.wrlock(),
                                                                          unlock);
    if (!dictionary->findEntry(key, nullptr))
        dictionary->addEntry(new DcmDictEntry(attribute.group, attribute.element,
                                              attribute.representation, "Attribute", 1,
                                              DcmVariableVM, "DICOM", OFFalse, nullptr));
}

struct Setup {
    Setup() {
        // Its log would show a patient's fields.
        OFLog::getLogger("dcmtk").setLogLevel(OFLogger::OFF_LOG_LEVEL);
        dcmEnableUnknownVRConversion.set(OFTrue);
        for (const Attribute &attribute : attributes)
            define(attribute);
        for (const Attribute &attribute : own_attributes)
            define(attribute);
        DcmRLEDecoderRegistration::registerCodecs();
        DJDecoderRegistration::registerCodecs();
        DJLSDecoderRegistration::registerCodecs();
    }
    ~Setup() {
        DJLSDecoderRegistration::cleanup();
        DJDecoderRegistration::cleanup();
        DcmRLEDecoderRegistration::cleanup();
    }
};

// Runs `work`, and returns its result; or nothing, with the fault, if it throws.
template <typename Work> auto guarded(sm_library_fault *fault, Work work) -> decltype(work()) {
    try {
        return work();
    } catch (const std::exception &error) {
        std::snprintf(fault->text, sizeof fault->text, "%s", error.what());
    } catch (...) {
        std::snprintf(fault->text, sizeof fault->text, "an unknown fault in DCMTK");
    }
    return decltype(work())();
}

bool succeeds(const OFCondition &condition, sm_library_fault *fault) {
    if (condition.bad())
        std::snprintf(fault->text, sizeof fault->text, "%s", condition.text());
    return condition.good();
}

DcmTag tag_of(sm_tag tag) {
    return {attributes[tag].group, attributes[tag].element, attributes[tag].representation};
}

DcmItem *inner(sm_library_item *item) {
    return reinterpret_cast<DcmItem *>(item);
}

sm_library_item *outer(DcmItem *item) {
    return reinterpret_cast<sm_library_item *>(item);
}

sm_library_file *open_file(const char *path, sm_library_fault *fault) {
    return guarded(fault, [&]() -> sm_library_file * {
        static const Setup setup;
        auto file = std::make_unique<sm_library_file>();
        if (path && !succeeds(file->format.loadFile(path), fault))
            return nullptr;
        return file.release();
    });
}

void close_file(sm_library_file *file) {
    delete file;
}

sm_library_item *data_set(sm_library_file *file) {
    return outer(file->format.getDataset());
}

const char *get(sm_library_file *file, sm_library_item *item, sm_tag tag, sm_library_fault *fault) {
    return guarded(fault, [&]() -> const char * {
        DcmElement *element = nullptr;
        if (inner(item)->findAndGetElement(tag_of(tag), element).bad() ||
            element->getOFStringArray(file->text, OFFalse).bad())
            return nullptr;
        return file->text.c_str();
    });
}

sm_library_item *get_item(sm_library_item *item, sm_tag tag, int64_t index,
                          sm_library_fault *fault) {
    return guarded(fault, [&] {
        DcmItem *found = nullptr;
        inner(item)->findAndGetSequenceItem(tag_of(tag), found, static_cast<long>(index));
        return outer(found);
    });
}

const void *get_pixels(sm_library_file *file, int size, int64_t *bytes, sm_library_fault *fault) {
    return guarded(fault, [&]() -> const void * {
        DcmDataset *set = file->format.getDataset();
        DcmElement *element = nullptr;
        if (!succeeds(set->findAndGetElement(DCM_PixelData, element), fault))
            return nullptr;
        if (set->chooseRepresentation(EXS_LittleEndianExplicit, nullptr).bad()) {
            std::snprintf(fault->text, sizeof fault->text, "DCMTK cannot decode them as %s",
                          DcmXfer(set->getOriginalXfer()).getXferName());
            return nullptr;
        }
        Uint8 *narrow = nullptr;
        Uint16 *wide = nullptr;
        if (!succeeds(size == 1 ? element->getUint8Array(narrow) : element->getUint16Array(wide),
                      fault))
            return nullptr;
        *bytes = element->getLength(EXS_LittleEndianExplicit);
        return size == 1 ? static_cast<void *>(narrow) : wide;
    });
}

void put(sm_library_item *item, sm_tag tag, const char *text, sm_library_fault *fault) {
    guarded(fault, [&] {
        succeeds(*text ? inner(item)->putAndInsertString(tag_of(tag), text)
                       : inner(item)->insertEmptyElement(tag_of(tag)),
                 fault);
    });
}

sm_library_item *add_item(sm_library_item *item, sm_tag tag, sm_library_fault *fault) {
    return guarded(fault, [&] {
        const long after_the_last = -2;
        DcmItem *added = nullptr;
        succeeds(inner(item)->findOrCreateSequenceItem(tag_of(tag), added, after_the_last), fault);
        return outer(added);
    });
}

void put_pixels(sm_library_file *file, const uint16_t *pixels, int64_t count,
                sm_library_fault *fault) {
    guarded(fault, [&] {
        succeeds(file->format.getDataset()->putAndInsertUint16Array(
                     DCM_PixelData, pixels, static_cast<unsigned long>(count)),
                 fault);
    });
}

void save(sm_library_file *file, const char *path, sm_library_fault *fault) {
    guarded(fault, [&] {
        succeeds(file->format.saveFile(path, EXS_LittleEndianExplicit, EET_ExplicitLength), fault);
    });
}

} // namespace

extern "C" __attribute__((visibility("default"))) const sm_dicom_library SYSMAT_MODULE_TABLE = {
    open_file, close_file, data_set, get, get_item, get_pixels, put, add_item, put_pixels, save};
