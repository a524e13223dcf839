// SPDX-License-Identifier: GPL-2.0

#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/mm.h>
#include <linux/module.h>
#include <linux/slab.h>

#include "generated/features.h"
#include "runtime.h"

/* The module's parameters and its licence come from the object. */
#define ASSUME(...)
#define FIELD(...)
#define DECLARE(...) __VA_ARGS__;
#define PARAMETER(name, value, description)			\
	long estp_parameter_##name = value;			\
	module_param_named(name, estp_parameter_##name, long, 0);	\
	MODULE_PARM_DESC(name, description)
#include "generated/assumptions.h"
MODULE_INFO(build, "portable");

/* The object returns and calls through thunks, which a kernel without mitigations lacks. */
#define THUNK(name, instruction)					\
	asm(".pushsection .text\n.globl " name "\n.type " name ", @function\n"	\
	    name ": " instruction "\nint3\n.size " name ", . - " name "\n.popsection")
#if defined(CONFIG_X86) && !defined(CONFIG_UML)
#ifndef EXPORTS___x86_return_thunk
THUNK("__x86_return_thunk", "ret");
#endif
#ifndef EXPORTS___x86_indirect_thunk_r11
THUNK("__x86_indirect_thunk_r11", "jmp *%r11");
#endif
#endif

static gfp_t gfp(bool may_sleep, bool quiet)
{
	return (may_sleep ? GFP_KERNEL : GFP_ATOMIC) | (quiet ? __GFP_NOWARN : 0);
}

void *estp_kmalloc(size_t size, bool may_sleep, bool quiet)
{
	return kmalloc(size, gfp(may_sleep, quiet));
}

void *estp_kvmalloc(size_t size, bool may_sleep, bool quiet)
{
	return kvmalloc(size, gfp(may_sleep, quiet));
}

void estp_pr_err(const char *text, int length)
{
	pr_err("%.*s", length, text);
}

void estp_pr_warn(const char *text, int length)
{
	pr_warn("%.*s", length, text);
}

void estp_pr_info(const char *text, int length)
{
	pr_info("%.*s", length, text);
}

void estp_bug_on(bool condition)
{
	BUG_ON(condition);
}

void estp_rcu_read_lock(void)
{
	rcu_read_lock();
}

void estp_rcu_read_unlock(void)
{
	rcu_read_unlock();
}

size_t estp_spin_lock_size(void)
{
	return sizeof(spinlock_t);
}

void estp_spin_lock_init(struct spinlock *lock)
{
	spin_lock_init(lock);
}

void estp_spin_lock(struct spinlock *lock)
{
	spin_lock(lock);
}

void estp_spin_unlock(struct spinlock *lock)
{
	spin_unlock(lock);
}

static int __init estp_init(void)
{
	return estp_rust_init();
}
module_init(estp_init);

static void __exit estp_exit(void)
{
	estp_rust_exit();
}
module_exit(estp_exit);
