// SPDX-License-Identifier: GPL-2.0

#include <linux/module.h>
#include <net/genetlink.h>
#include <net/sock.h>

#include "generated/features.h"
#include "helpers.h"

/* A dump uses these after they are unregistered, and holds the module for that long. */
static struct genl_ops commands[ESTP_GENL_COMMANDS];
static struct genl_family family = {
	.module		= THIS_MODULE,
	.netnsok	= true,
	.ops		= commands,
#ifdef HAVE_RESV_START_OP
	/* From this command on, the core would refuse all attributes for want of a policy. */
	.resv_start_op	= U8_MAX,
#endif
};

void estp_genl_add_change(u8 command, int (*doit)(struct sk_buff *, struct genl_info *))
{
	commands[family.n_ops++] = (struct genl_ops) {
		.cmd	= command,
		.doit	= doit,
		.flags	= GENL_ADMIN_PERM,
	};
}

void estp_genl_add_dump(u8 command, int (*dumpit)(struct sk_buff *, struct netlink_callback *))
{
	commands[family.n_ops++] = (struct genl_ops) {
		.cmd	= command,
		.dumpit	= dumpit,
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
