/* SPDX-License-Identifier: GPL-2.0 */
/* What bindgen reads: the TCP stack, and wrappers for its inline functions and bit fields. */

#ifndef ESTP_BINDINGS_H
#define ESTP_BINDINGS_H

#include <linux/inet_diag.h>
#include <net/tcp.h>

bool estp_tcp_is_cwnd_limited(const struct sock *sk);
u8 estp_tcp_ca_state(const struct sock *sk);
bool estp_tcp_ca_initialized(const struct sock *sk);
bool estp_tcp_is_connecting(const struct sock *sk);
bool estp_tcp_slow_start_after_idle(const struct sock *sk);
u32 estp_tcp_idle_jiffies(const struct sock *sk);
u32 estp_tcp_send_head_len(const struct sock *sk);
u32 estp_tcp_min_rtt(const struct sock *sk);
u32 estp_tcp_min_tso_segs(const struct sock *sk);
u32 estp_net_header_len(const struct sock *sk);
bool estp_route_is_loopback(const struct sock *sk);
__be32 estp_inet_daddr(const struct sock *sk);
const void *estp_inet6_daddr(const struct sock *sk);
bool estp_pacing_timer_is_queued(struct sock *sk);
void estp_pacing_timer_start(struct sock *sk, u64 ns);
void estp_sock_hold(struct sock *sk);
void estp_local_bh_disable(void);
void estp_local_bh_enable(void);

#endif
