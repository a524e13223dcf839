/* SPDX-License-Identifier: GPL-2.0 */
/* What bindgen reads for the native build. */

#include <net/genetlink.h>
#include <net/tcp.h>

#include "../glue/helpers.h"
