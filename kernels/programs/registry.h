// Every program. To add a decoder, write its header and list it here.
#pragma once
#include "programs/batch.h"
#include "programs/draw.h"
#include "programs/mwm.h"

// clang-format off
#define HDRG_PROGRAMS(DECODER, TOOL) \
    DECODER(Mwm, "mwm") \
    TOOL(Draw, "draw")
// clang-format on
