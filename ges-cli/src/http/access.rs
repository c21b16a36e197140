//! Which requests are answered.
//!
//! Any web page that the user has open can send requests to a local port. So a request must name this server in `Host`,
//! which a rebound domain name does not, must not come from another `Origin`, and must show the token if there is one.

use std::borrow::Cow;
use std::io;
use std::net::IpAddr;

use hyper::Version;
use hyper::header::{AUTHORIZATION, HOST, HeaderName, ORIGIN};
use hyper::http::request::Parts;

use super::message::Response;

/// Makes a secret of 128 random bits, in hexadecimal.
pub(crate) fn secret() -> io::Result<String> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).map_err(|cause| io::Error::other(cause.to_string()))?;
    Ok(format!("{:032x}", u128::from_le_bytes(bytes)))
}

/// Splits `host:port`, where the port may be missing and an IPv6 address has brackets.
pub(super) fn split_host(text: &str) -> (&str, Option<&str>) {
    match text.rsplit_once(':').filter(|(host, _)| !host.contains(':') || host.ends_with(']')) {
        Some((host, port)) => (host.trim_matches(['[', ']']), Some(port)),
        None => (text.trim_matches(['[', ']']), None),
    }
}

fn header(head: &Parts, name: HeaderName) -> Option<Cow<'_, str>> {
    head.headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()))
}

/// The host and port that a request is meant for, in lower case, by the rules of RFC 9112, section 3.2.
fn target_host(head: &Parts) -> Result<String, Response> {
    let count = head.headers.get_all(HOST).iter().count();
    if count > 1 || count == 0 && head.version != Version::HTTP_10 {
        return Err(Response::error(400, "a request needs exactly one `Host`"));
    }
    Ok(match head.uri.authority() {
        Some(authority) => authority.as_str().to_lowercase(),
        None => header(head, HOST).unwrap_or_default().to_lowercase(),
    })
}

pub(super) struct Access {
    /// The name that the user has given the server, or `None` if any `Host` will do.
    pub name: Option<String>,
    pub token: Option<String>,
}

impl Access {
    /// Refuses a request or lets it pass. `own` is the address on which it has come in.
    pub fn check(&self, head: &Parts, query_token: Option<&str>, own: IpAddr) -> Result<(), Response> {
        let host = target_host(head)?;
        if !self.is_known_as(&host, own) {
            let cause = "this server is not known by the name in `Host`; give it that name in its flag";
            return Err(Response::error(403, cause));
        }
        if header(head, ORIGIN).is_some_and(|origin| origin.to_lowercase() != format!("http://{host}")) {
            return Err(Response::error(403, "the request comes from another `Origin`"));
        }
        let authorization = header(head, AUTHORIZATION).unwrap_or_default();
        let bearer = authorization.split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        let shown = bearer.map(|(_, token)| token.trim()).or(query_token).unwrap_or_default();
        if self.token.as_ref().is_some_and(|token| !is_same_secret(shown, token)) {
            return Err(Response::error(401, "the token is missing or wrong; use the URL that the model has printed"));
        }
        Ok(())
    }

    /// The port is not compared, as a tunnel changes it.
    fn is_known_as(&self, host: &str, own: IpAddr) -> bool {
        let (name, _) = split_host(host);
        let is_own = |ip: IpAddr| ip.is_loopback() || ip == own.to_canonical();
        self.name.as_ref().is_none_or(|given| name == given || name == "localhost" || name.parse().is_ok_and(is_own))
    }
}

/// Compares in constant time: the comparison takes as long wherever the first difference is.
fn is_same_secret(shown: &str, token: &str) -> bool {
    let difference = shown.bytes().zip(token.bytes()).fold(0, |all, (a, b)| std::hint::black_box(all | (a ^ b)));
    difference == 0 && shown.len() == token.len()
}
