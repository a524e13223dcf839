// SPDX-License-Identifier: GPL-2.0
/*
 * Holds the Rust code to this kernel. The Rust object lists all that it takes for granted (see
 * ../assume.rs), Kbuild copies that list out, and each line of it becomes an assertion here.
 */

#include <linux/inet_diag.h>
#include <linux/module.h>
#include <net/genetlink.h>
#include <net/tcp.h>

#define ASSUME(condition) \
	{ _Static_assert(condition, "estp: the module does not fit this kernel. It needs: " #condition); }

/* A size of zero stands for an array, whose size is asserted apart. */
#define SIZE(type, field, size) ASSUME(!size || sizeof_field(struct type, field) == size)

/* The native build has the offset from bindgen. */
#define FIELD_AT(type, field, size, offset) \
	SIZE(type, field, size) ASSUME(offsetof(struct type, field) == offset)

/* The portable build has it from a symbol, which the module loader writes into each access. */
#define FIELD(type, field, size)						\
	SIZE(type, field, size)							\
	asm volatile(".globl estp_offset_" #type "_" #field "\n"		\
		     ".set estp_offset_" #type "_" #field ", " CONSTANT_OPERAND	\
		     : : "i" (offsetof(struct type, field)));

#ifdef __aarch64__
#define CONSTANT_OPERAND "%0"
#else
#define CONSTANT_OPERAND "%c0"
#endif

#define DECLARE(...)

static void __used assumptions(void)
{
#include "generated/assumptions.h"
}
