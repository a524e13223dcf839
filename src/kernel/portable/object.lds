/* SPDX-License-Identifier: GPL-2.0 */
/* Each function has its own section for the check for panics. Older kernels would keep them all. */
SECTIONS {
	.text : { *(.text .text.* .ltext .ltext.*) }
	.rodata : { *(.rodata .rodata.* .lrodata .lrodata.* .data.rel.ro .data.rel.ro.*) }
	.data : { *(.data .data.* .ldata .ldata.*) }
	.bss : { *(.bss .bss.* .lbss .lbss.*) }
	.modinfo : { KEEP(*(.modinfo)) }
	.discard.estp : { KEEP(*(.discard.estp)) }
	/* No function has a call for ftrace. The padding before each is for call depth tracking. */
	/DISCARD/ : { *(__patchable_function_entries .eh_frame .note.gnu.property .comment) }
}
