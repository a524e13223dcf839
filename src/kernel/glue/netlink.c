// SPDX-License-Identifier: GPL-2.0

#include <linux/module.h>
#include <net/genetlink.h>
#include <net/sock.h>

#include "generated/features.h"
#include "helpers.h"

#define MAX_ATTRIBUTE (ESTP_GENL_ATTRIBUTES - 1)

/* A dump uses these after they are unregistered, and holds the module for that long. */
static struct nla_policy policies[ESTP_GENL_POLICIES][ESTP_GENL_ATTRIBUTES];
static struct genl_ops commands[ESTP_GENL_COMMANDS];
static struct genl_family family = {
	.module		= THIS_MODULE,
	.netnsok	= true,
	.ops		= commands,
#ifdef HAVE_RESV_START_OP
	/* From this command on, the core would allow no GENL_DONT_VALIDATE_STRICT. */
	.resv_start_op	= U8_MAX,
#endif
};

/* The structure has const members, so it can't be assigned. */
static void set_rule(u32 policy, u16 attribute, const struct nla_policy *rule)
{
	memcpy(&policies[policy][attribute], rule, sizeof(*rule));
}

void estp_nla_flag(u32 policy, u16 attribute)
{
	const struct nla_policy rule = { .type = NLA_FLAG };

	set_rule(policy, attribute, &rule);
}

void estp_nla_uint(u32 policy, u16 attribute)
{
#ifdef HAVE_NLA_UINT
	const struct nla_policy rule = { .type = NLA_UINT };

	set_rule(policy, attribute, &rule);
#else
	estp_nla_binary(policy, attribute, sizeof(u32), sizeof(u64));
#endif
}

void estp_nla_string(u32 policy, u16 attribute, u8 max_len)
{
	const struct nla_policy rule = { .type = NLA_STRING, .len = max_len };

	set_rule(policy, attribute, &rule);
}

void estp_nla_binary(u32 policy, u16 attribute, u8 min_len, u8 max_len)
{
	const struct nla_policy rule = NLA_POLICY_RANGE(NLA_BINARY, min_len, max_len);

	set_rule(policy, attribute, &rule);
}

void estp_nla_nested(u32 policy, u16 attribute, u32 inner)
{
	const struct nla_policy rule = NLA_POLICY_NESTED(policies[inner]);

	set_rule(policy, attribute, &rule);
}

void estp_genl_add_change(u8 command, u32 policy,
			  int (*doit)(struct sk_buff *, struct genl_info *))
{
	commands[family.n_ops++] = (struct genl_ops) {
		.cmd		= command,
		.doit		= doit,
		.flags		= GENL_ADMIN_PERM,
		.policy		= policies[policy],
		.maxattr	= MAX_ATTRIBUTE,
		/* Clients may omit NLA_F_NESTED. The family itself refuses what the policy lacks. */
		.validate	= GENL_DONT_VALIDATE_STRICT,
	};
}

void estp_genl_add_dump(u8 command, u32 policy,
			int (*dumpit)(struct sk_buff *, struct netlink_callback *))
{
	commands[family.n_ops++] = (struct genl_ops) {
		.cmd		= command,
		.dumpit		= dumpit,
		.policy		= policies[policy],
		.maxattr	= MAX_ATTRIBUTE,
	};
}

int estp_genl_register(const char *name, u8 version)
{
	strscpy_pad(family.name, name, GENL_NAMSIZ);
	family.version = version;
	return genl_register_family(&family);
}

void estp_genl_unregister(void)
{
	genl_unregister_family(&family);
}

u8 estp_genl_command(const struct nlmsghdr *request)
{
	return ((const struct genlmsghdr *)nlmsg_data(request))->cmd;
}

const void *estp_genl_attributes(const struct nlmsghdr *request)
{
	return genlmsg_data(nlmsg_data(request));
}

int estp_genl_attributes_len(const struct nlmsghdr *request)
{
	return genlmsg_len(nlmsg_data(request));
}

u32 estp_genl_namespace(const struct sk_buff *request)
{
	return sock_net(request->sk)->ns.inum;
}

bool estp_genl_is_from_initial_namespace(const struct sk_buff *request)
{
	return net_eq(sock_net(request->sk), &init_net);
}

bool estp_genl_has_sys_admin(const struct sk_buff *request)
{
	return netlink_capable(request, CAP_SYS_ADMIN);
}

void estp_genl_explain(struct netlink_ext_ack *extack, const char *message)
{
	extack->_msg = message;
}

void estp_genl_blame(struct netlink_ext_ack *extack, const void *attribute)
{
	NL_SET_BAD_ATTR(extack, attribute);
}

void *estp_genl_dump_context(struct netlink_callback *cb)
{
	return cb->ctx;
}

void *estp_genl_dump_put(struct sk_buff *skb, const struct netlink_callback *cb)
{
	return genlmsg_put(skb, NETLINK_CB(cb->skb).portid, cb->nlh->nlmsg_seq, &family,
			   NLM_F_MULTI, estp_genl_command(cb->nlh));
}

void estp_genlmsg_end(struct sk_buff *skb, void *header)
{
	genlmsg_end(skb, header);
}

void estp_genlmsg_cancel(struct sk_buff *skb, void *header)
{
	genlmsg_cancel(skb, header);
}
