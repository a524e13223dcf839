# shellcheck shell=bash
# Each algorithm follows its law on a real connection, whatever befalls it.
# Arguments select tests, as in: scripts/guest tests/guest/module-algorithms.sh events::undo
. tests/lib/line.sh

# On this line a sender picks its packets' fate by their TTL.
line_up rtt=50
in_router nft -f - <<END
table ip router {
    chain fate {
        type filter hook prerouting priority 0
        ip ttl 101 limit rate 10/second burst 1 packets drop
        ip ttl 102 limit rate 10/second burst 1 packets ip ecn set ce
        ip ttl 103 drop
    }
}
END
nft -f - <<END
table ip sender {
    counter large {}
    chain buffers {
        type filter hook output priority 0
        meta length > 14000 counter name large
    }
}
END

estp-test-algorithms receiver $RECEIVER "$@"
