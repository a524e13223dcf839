/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A layout.c is never linked. Kbuild turns its assembly into Rust assertions, as it does with
 * asm-offsets.c, so that the build fails if bindgen laid out a structure differently from the C
 * compiler.
 */

#ifndef ESTP_LAYOUT_H
#define ESTP_LAYOUT_H

#define TYPE(kind, type)						\
	asm volatile("\n.ascii \"->check_type!(" #type ", %0, %1);\""	\
		     : : "i" (sizeof(kind type)), "i" (__alignof__(kind type)))

#define FIELD(type, field)								\
	asm volatile("\n.ascii \"->check_field!(" #type ", " #field ", %0, %1);\""	\
		     : : "i" (offsetof(struct type, field)),				\
			 "i" (sizeof_field(struct type, field)))

#endif
