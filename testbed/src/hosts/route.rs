//! How one host reaches the other.

use std::net::{IpAddr, Ipv6Addr};

use anyhow::{ensure, Context, Result};
use serde::Deserialize;

use super::remote::Remote;

/// As `ip route get` gives it.
#[derive(Clone, Debug, Deserialize)]
pub struct Route {
    pub dst: IpAddr,
    pub dev: String,
    #[serde(rename = "prefsrc")]
    pub source: IpAddr,
    gateway: Option<IpAddr>,
    via: Option<Via>,
    table: Option<String>,
}

/// The IPv6 gateway of an IPv4 route.
#[derive(Clone, Debug, Deserialize)]
struct Via {
    host: Ipv6Addr,
}

impl Route {
    pub fn find(host: &mut Remote, to: IpAddr) -> Result<Self> {
        let text = host.run(&format!("ip -j route get {to}"))?;
        let [route]: [Self; 1] = serde_json::from_str(&text)
            .with_context(|| format!("cannot read the route from {} to {to}: {text}", host.name))?;
        ensure!(
            route.dev != "lo",
            "{to} is an address of {} itself: give the receiver's own with --address",
            host.name
        );
        // These go into commands as they are.
        let plain = |name: &String| {
            name.chars()
                .all(|c| c.is_ascii_alphanumeric() || "._-".contains(c))
        };
        ensure!(
            plain(&route.dev) && route.table.iter().all(plain),
            "on {}, the route to {to} has a name with unusual characters: {text}",
            host.name
        );
        Ok(route)
    }

    /// Adds a route to just this peer, the same way, with TCP `options` that no other traffic gets.
    pub fn pin(&self, host: &mut Remote, options: &[String]) -> Result<()> {
        if options.is_empty() {
            return Ok(());
        }
        let route = self.to_peer();
        let add = format!("ip route prepend {route} {}", options.join(" "));
        host.change(&add, &format!("ip route del {route}"))
    }

    fn to_peer(&self) -> String {
        let mut route = format!("{} dev {} src {}", self.dst, self.dev, self.source);
        route.extend(self.gateway.map(|gateway| format!(" via {gateway} onlink")));
        route.extend((self.via.as_ref()).map(|via| format!(" via inet6 {} onlink", via.host)));
        route.extend(self.table.as_ref().map(|table| format!(" table {table}")));
        // `prepend` goes before a route to the same peer, and the protocol tells ours from it.
        route + " proto 87"
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pinned_route_keeps_a_gateway_of_the_other_ip_version() {
        let printed = r#"{"dst":"198.51.100.1","via":{"family":"inet6","host":"fe80::1"},
            "dev":"eth0","prefsrc":"192.0.2.1","flags":[],"uid":0,"cache":[]}"#;
        assert_eq!(
            serde_json::from_str::<Route>(printed).unwrap().to_peer(),
            "198.51.100.1 dev eth0 src 192.0.2.1 via inet6 fe80::1 onlink proto 87"
        );
    }
}
