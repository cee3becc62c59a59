#include "sysmat/base/gaps.h"

#include <math.h>

void sm_bridge_gaps(float *line, int count) {
    for (int start = 0, end = 0; start < count; start = end + 1) {
        for (end = start; end < count && isnan(line[end]);)
            end++;
        float after = end < count ? line[end] : start > 0 ? line[start - 1] : 0;
        float before = start > 0 ? line[start - 1] : after;
        for (int i = start; i < end; i++)
            line[i] = before + (after - before) * (float)(i - start + 1) / (float)(end - start + 1);
    }
}
