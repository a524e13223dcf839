// SPDX-License-Identifier: GPL-2.0

#include <linux/delay.h>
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

/* A client that has fallen back to plain TCP keeps the flag. Its segments then have the full size. */
bool estp_sk_is_mptcp(const struct sock *sk)
{
	const struct sk_buff *skb;

	if (!sk_is_mptcp(sk))
		return false;
	skb = tcp_rtx_queue_head(sk);
	return !skb || (tcp_skb_mss(skb) ?: skb->len) != tcp_sk(sk)->mss_cache;
}

bool estp_tcp_holds_back_partial(const struct sock *sk)
{
	const struct tcp_sock *tp = tcp_sk(sk);

	if (tp->nonagle & TCP_NAGLE_PUSH)
		return false;
	if (tp->nonagle)
		return tp->nonagle & TCP_NAGLE_CORK;
	return tp->packets_out && after(tp->snd_sml, tp->snd_una) && !after(tp->snd_sml, tp->snd_nxt);
}

/* The flag can outlast the buffers whose release would clear it. A bare ACK counts next to nothing. */
bool estp_tcp_is_throttled(const struct sock *sk)
{
	return test_bit(TSQ_THROTTLED, &sk->sk_tsq_flags) &&
	       refcount_read(&sk->sk_wmem_alloc) > SKB_TRUESIZE(1);
}

u32 estp_tcp_largest_mss(const struct sock *sk)
{
	return max_t(u32, tcp_sk(sk)->rx_opt.mss_clamp, tcp_sk(sk)->mss_cache);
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

/*
 * A pending timer has a reference, which its callback or its cancellation drops. One that was set
 * again while its callback runs can't be cancelled, and is left alone. Returns whether it was set.
 */
bool estp_pacing_timer_set(struct sock *sk, u64 ns)
{
	struct hrtimer *timer = &tcp_sk(sk)->pacing_timer;

	if (sk->sk_state == TCP_CLOSE)
		return false;
	if (hrtimer_try_to_cancel(timer) != 1) {
		if (hrtimer_is_queued(timer))
			return false;
		sock_hold(sk);
	}
	hrtimer_start(timer, ns_to_ktime(ns), HRTIMER_MODE_ABS_PINNED_SOFT);
	return true;
}

/* A Fast Open server needs the same timer for its SYN-ACK. */
void estp_tcp_put_off_probe(struct sock *sk, u32 ms)
{
	if (!inet_csk(sk)->icsk_pending || inet_csk(sk)->icsk_pending == ICSK_TIME_PROBE0)
		inet_csk_reset_xmit_timer(sk, ICSK_TIME_PROBE0, msecs_to_jiffies(ms), TCP_RTO_MAX);
}

/* If the stack then fails to send, nothing else may make it try again. */
void estp_tcp_resume_probe(struct sock *sk)
{
	if (inet_csk(sk)->icsk_pending == ICSK_TIME_PROBE0)
		inet_csk_reset_xmit_timer(sk, ICSK_TIME_PROBE0, tcp_probe0_base(sk), TCP_RTO_MAX);
}

/* tcp_pace_kick() is not exported. It takes the socket's lock, and drops a reference. */
void estp_tcp_kick(struct sock *sk)
{
	struct hrtimer *timer = &tcp_sk(sk)->pacing_timer;

	sock_hold(sk);
	ACCESS_PRIVATE(timer, function)(timer);
}

void estp_sock_hold(struct sock *sk)
{
	sock_hold(sk);
}

void estp_sock_put(struct sock *sk)
{
	sock_put(sk);
}

bool estp_sock_lock_unless_owned(struct sock *sk)
{
	bh_lock_sock(sk);
	if (!sock_owned_by_user(sk))
		return true;
	bh_unlock_sock(sk);
	return false;
}

void estp_sock_unlock(struct sock *sk)
{
	bh_unlock_sock(sk);
}

u64 estp_clock_ns(void)
{
	return tcp_clock_ns();
}

struct estp_timer {
	struct hrtimer hrtimer;
	void (*expired)(const void *owner);
	const void *owner;
	struct rcu_head rcu;
};

/* The timers that were started, and have been neither cancelled nor run to their end. */
static atomic_t timers_in_use;

static enum hrtimer_restart estp_timer_expired(struct hrtimer *hrtimer)
{
	struct estp_timer *timer = container_of(hrtimer, struct estp_timer, hrtimer);

	READ_ONCE(timer->expired)(READ_ONCE(timer->owner));
	atomic_dec(&timers_in_use);
	return HRTIMER_NORESTART;
}

struct estp_timer *estp_timer_new(void)
{
	struct estp_timer *timer = kzalloc(sizeof(*timer), GFP_KERNEL);

	if (!timer)
		return NULL;
#ifdef HAVE_HRTIMER_SETUP
	hrtimer_setup(&timer->hrtimer, estp_timer_expired, CLOCK_MONOTONIC,
		      HRTIMER_MODE_ABS_PINNED_SOFT);
#else
	hrtimer_init(&timer->hrtimer, CLOCK_MONOTONIC, HRTIMER_MODE_ABS_PINNED_SOFT);
	timer->hrtimer.function = estp_timer_expired;
#endif
	return timer;
}

void estp_timer_start(struct estp_timer *timer, u64 ns, void (*expired)(const void *owner),
		      const void *owner)
{
	WRITE_ONCE(timer->expired, expired);
	WRITE_ONCE(timer->owner, owner);
	/* A timer that its callback sets to the past would run again without leaving the softirq. */
	ns = clamp_t(u64, ns, ktime_get_ns() + 1, KTIME_MAX);
	atomic_inc(&timers_in_use);
	hrtimer_start(&timer->hrtimer, ns_to_ktime(ns), HRTIMER_MODE_ABS_PINNED_SOFT);
}

bool estp_timer_is_pending(struct estp_timer *timer)
{
	return hrtimer_is_queued(&timer->hrtimer);
}

/* Whether that stopped it. */
bool estp_timer_cancel(struct estp_timer *timer)
{
	if (!estp_timer_is_pending(timer) || hrtimer_try_to_cancel(&timer->hrtimer) != 1)
		return false;
	atomic_dec(&timers_in_use);
	return true;
}

/* The grace period lets the last callback return. */
void estp_timers_wait(void)
{
	while (atomic_read(&timers_in_use))
		msleep(20);
	synchronize_rcu();
}

void estp_timer_free(struct estp_timer *timer)
{
	kfree_rcu(timer, rcu);
}

void estp_local_bh_disable(void)
{
	local_bh_disable();
}

void estp_local_bh_enable(void)
{
	local_bh_enable();
}
