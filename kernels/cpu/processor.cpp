// What this processor can run. It is a module of its own, since merely loading the kernels for a
// newer processor could end the program.
#include <nanobind/nanobind.h>

#include "platform.h"

NB_MODULE(_processor, m) { m.def("has_avx2", tv::has_avx2); }
