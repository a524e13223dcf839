// SPDX-License-Identifier: GPL-2.0

#include "bindings.h"

void estp_genl_allow_every_netns(struct genl_family *family)
{
	family->netnsok = true;
}

u8 estp_genl_command(const struct genl_info *info)
{
	return info->genlhdr->cmd;
}

const void *estp_genl_attributes(const struct genl_info *info)
{
	return genlmsg_data(info->genlhdr);
}

int estp_genl_attributes_len(const struct genl_info *info)
{
	return genlmsg_len(info->genlhdr);
}

void estp_genl_explain(const struct genl_info *info, const char *message)
{
	info->extack->_msg = message;
}

void estp_genl_blame(const struct genl_info *info, const void *attribute)
{
	NL_SET_BAD_ATTR(info->extack, attribute);
}

const struct genl_info *estp_genl_info_dump(struct netlink_callback *cb)
{
	return genl_info_dump(cb);
}

void *estp_genl_dump_context(struct netlink_callback *cb)
{
	return cb->ctx;
}

void *estp_genl_dump_put(struct sk_buff *skb, const struct genl_info *info)
{
	return genlmsg_put(skb, info->snd_portid, info->snd_seq, info->family, NLM_F_MULTI,
			   info->genlhdr->cmd);
}

void estp_genlmsg_end(struct sk_buff *skb, void *header)
{
	genlmsg_end(skb, header);
}

void estp_genlmsg_cancel(struct sk_buff *skb, void *header)
{
	genlmsg_cancel(skb, header);
}
