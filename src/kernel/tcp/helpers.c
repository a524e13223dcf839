// SPDX-License-Identifier: GPL-2.0

#include "bindings.h"

bool estp_tcp_is_cwnd_limited(const struct sock *sk)
{
	return tcp_is_cwnd_limited(sk);
}

u8 estp_tcp_ca_state(const struct sock *sk)
{
	return inet_csk(sk)->icsk_ca_state;
}

bool estp_tcp_ca_initialized(const struct sock *sk)
{
	return inet_csk(sk)->icsk_ca_initialized;
}

bool estp_tcp_is_connecting(const struct sock *sk)
{
	return sk->sk_state == TCP_SYN_SENT;
}

bool estp_tcp_slow_start_after_idle(const struct sock *sk)
{
	return READ_ONCE(sock_net(sk)->ipv4.sysctl_tcp_slow_start_after_idle);
}

u32 estp_tcp_idle_jiffies(const struct sock *sk)
{
	return tcp_jiffies32 - tcp_sk(sk)->lsndtime;
}

u32 estp_tcp_send_head_len(const struct sock *sk)
{
	const struct sk_buff *skb = tcp_send_head(sk);

	return skb ? skb->len : 0;
}

u32 estp_tcp_min_rtt(const struct sock *sk)
{
	return tcp_min_rtt(tcp_sk(sk));
}

u32 estp_tcp_min_tso_segs(const struct sock *sk)
{
	return READ_ONCE(sock_net(sk)->ipv4.sysctl_tcp_min_tso_segs);
}

u32 estp_net_header_len(const struct sock *sk)
{
	return inet_csk(sk)->icsk_af_ops->net_header_len;
}

bool estp_route_is_loopback(const struct sock *sk)
{
	return sk->sk_route_caps & NETIF_F_LOOPBACK;
}

__be32 estp_inet_daddr(const struct sock *sk)
{
	return sk->sk_daddr;
}

const void *estp_inet6_daddr(const struct sock *sk)
{
#if IS_ENABLED(CONFIG_IPV6)
	return sk->sk_family == AF_INET6 ? &sk->sk_v6_daddr : NULL;
#else
	return NULL;
#endif
}

bool estp_pacing_timer_is_queued(struct sock *sk)
{
	return hrtimer_is_queued(&tcp_sk(sk)->pacing_timer);
}

void estp_pacing_timer_start(struct sock *sk, u64 ns)
{
	hrtimer_start(&tcp_sk(sk)->pacing_timer, ns_to_ktime(ns), HRTIMER_MODE_ABS_PINNED_SOFT);
}

void estp_sock_hold(struct sock *sk)
{
	sock_hold(sk);
}

void estp_local_bh_disable(void)
{
	local_bh_disable();
}

void estp_local_bh_enable(void)
{
	local_bh_enable();
}
