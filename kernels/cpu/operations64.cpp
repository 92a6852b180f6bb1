#include "sweep.h"

template struct tv::Operations<double>;
