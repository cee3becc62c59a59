// conda-forge's DCMTK calls one function that libstdc++ gained after manylinux_2_28: the
// constructor of std::ostringstream that takes no argument. This is it, by way of the one that
// takes a mode.
#include <new>
#include <sstream>

void construct(void *place) asm("_ZNSt7__cxx1119basic_ostringstreamIcSt11char_traitsIcESaIcEEC1Ev");

void construct(void *place) {
    new (place) std::ostringstream(std::ios_base::out);
}
