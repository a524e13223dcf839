/* SPDX-License-Identifier: GPL-2.0 */
/* What the portable build calls in place of the `kernel` crate. The rules of helpers.h apply. */

#ifndef ESTP_RUNTIME_H
#define ESTP_RUNTIME_H

struct spinlock;

void *estp_kmalloc(size_t size, bool may_sleep, bool quiet);
void *estp_kvmalloc(size_t size, bool may_sleep, bool quiet);
void kvfree(const void *addr);

void estp_pr_err(const char *text, int length);
void estp_pr_warn(const char *text, int length);
void estp_pr_info(const char *text, int length);
void estp_bug_on(bool condition);

void estp_rcu_read_lock(void);
void estp_rcu_read_unlock(void);

size_t estp_spin_lock_size(void);
void estp_spin_lock_init(struct spinlock *lock);
void estp_spin_lock(struct spinlock *lock);
void estp_spin_unlock(struct spinlock *lock);

/* The Rust object defines these. */
int estp_rust_init(void);
void estp_rust_exit(void);

#endif
