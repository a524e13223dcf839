/* SPDX-License-Identifier: GPL-2.0 */
/* What bindgen reads for the portable build: no kernel, so all of its structures are opaque. */

typedef _Bool bool;
typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;
typedef unsigned long size_t;

#include "../glue/helpers.h"
#include "../glue/runtime.h"
