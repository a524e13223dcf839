// SPDX-License-Identifier: GPL-2.0

#include <linux/module.h>
#include <net/tcp.h>

#include "generated/features.h"
#include "helpers.h"

/* Sockets use a table after it is unregistered, and hold the module for that long. */
static struct tcp_congestion_ops tables[ESTP_TCP_ALGORITHMS];

int estp_tcp_register(u32 slot, const struct estp_tcp_callbacks *callbacks)
{
	struct tcp_congestion_ops *ops = &tables[slot];

	*ops = (struct tcp_congestion_ops) {
		.owner		= THIS_MODULE,
		.init		= callbacks->init,
		.release	= callbacks->release,
		.ssthresh	= callbacks->ssthresh,
		.undo_cwnd	= callbacks->undo_cwnd,
		.set_state	= callbacks->set_state,
		.cong_avoid	= callbacks->cong_avoid,
		.cong_control	= _Generic(ops->cong_control,
			typeof(*callbacks->cong_control) *: callbacks->cong_control,
			typeof(*callbacks->cong_control_ack) *: callbacks->cong_control_ack),
		.pkts_acked	= callbacks->pkts_acked,
		.get_info	= callbacks->get_info,
#ifdef HAVE_TSO_SEGS
		.tso_segs	= callbacks->tso_segs,
#else
		.min_tso_segs	= callbacks->min_tso_segs,
#endif
	};
	strscpy_pad(ops->name, callbacks->name, TCP_CA_NAME_MAX);
	return tcp_register_congestion_control(ops);
}

void estp_tcp_unregister(u32 slot)
{
	tcp_unregister_congestion_control(&tables[slot]);
}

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

bool estp_sk_is_mptcp(const struct sock *sk)
{
	return sk_is_mptcp(sk);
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

/* Zero if the kernel has no such setting. */
u32 estp_tcp_tso_rtt_log(const struct sock *sk)
{
#ifdef HAVE_TSO_RTT_LOG
	return READ_ONCE(sock_net(sk)->ipv4.sysctl_tcp_tso_rtt_log);
#else
	return 0;
#endif
}

/* Zero if the kernel keeps the function to itself. */
u32 estp_tcp_tso_autosize(const struct sock *sk, u32 mss_now, u32 min_tso_segs)
{
#ifdef EXPORTS_tcp_tso_autosize
	return tcp_tso_autosize(sk, mss_now, min_tso_segs);
#else
	return 0;
#endif
}

u32 estp_net_header_len(const struct sock *sk)
{
	return inet_csk(sk)->icsk_af_ops->net_header_len;
}

u32 estp_sock_namespace(const struct sock *sk)
{
	return sock_net(sk)->ns.inum;
}

bool estp_route_is_loopback(const struct sock *sk)
{
	return sk->sk_route_caps & NETIF_F_LOOPBACK;
}

void estp_route_device(const struct sock *sk, char *name, size_t size)
{
	const struct dst_entry *dst;

	rcu_read_lock();
	dst = rcu_dereference(sk->sk_dst_cache);
	strscpy_pad(name, dst ? READ_ONCE(dst->dev)->name : "", size);
	rcu_read_unlock();
}

u32 estp_inet_daddr(const struct sock *sk)
{
	return (__force u32)sk->sk_daddr;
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
