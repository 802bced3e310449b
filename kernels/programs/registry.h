// Every program. To add a decoder, write its header and list it here. AVX2 asks for a second CPU
// build with those instructions, which is chosen at run time.
#pragma once
#include "programs/abcb.h"
#include "programs/abcb_enhanced.h"
#include "programs/batch.h"
#include "programs/bp.h"
#include "programs/bp_lsd.h"
#include "programs/bravyi_haah.h"
#include "programs/diamonds.h"
#include "programs/distances.h"
#include "programs/draw.h"
#include "programs/history.h"
#include "programs/list_bp.h"
#include "programs/logical_gap.h"
#include "programs/mwm.h"
#include "programs/percolate.h"
#include "programs/plaquette_bp.h"
#include "programs/walk.h"
#include "programs/weighted_mwm.h"

// clang-format off
#define HDRG_PROGRAMS(DECODER, TOOL) \
    DECODER(Mwm, "mwm", AVX2) \
    DECODER(Bp, "bp", AVX2) \
    DECODER(BpLsd, "bp-lsd", AVX2) \
    DECODER(BravyiHaah, "bravyi-haah", PLAIN) \
    DECODER(Abcb, "abcb", PLAIN) \
    DECODER(AbcbEnhanced, "abcb-enhanced", PLAIN) \
    DECODER(Diamonds, "diamonds", PLAIN) \
    TOOL(WeightedMwm, "weighted-mwm", AVX2) \
    TOOL(LocalBp, "local-bp", AVX2) \
    TOOL(ListBp, "list-bp", AVX2) \
    TOOL(LongListBp, "long-list-bp", AVX2) \
    TOOL(PlaquetteBp, "plaquette-bp", AVX2) \
    TOOL(LogicalGap, "logical-gap", PLAIN) \
    TOOL(Draw, "draw", PLAIN) \
    TOOL(History, "history", PLAIN) \
    TOOL(Walk, "walk", PLAIN) \
    TOOL(Percolate, "percolate", PLAIN) \
    TOOL(Distances, "distances", PLAIN)
// clang-format on
