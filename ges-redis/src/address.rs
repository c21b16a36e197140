//! The URL of a server. Its password goes to the server and nowhere else, so no error here repeats the URL.

use std::fmt;

use ges_core::{Error, Result};
use redis::io::tcp::TcpSettings;
use redis::{ConnectionAddr, ConnectionInfo, IntoConnectionInfo, RedisConnectionInfo};

const LONGEST_URL: usize = 4096;
const FORMS: &str = "write redis://[USER:PASSWORD@]HOST[:PORT][/DB], the same with rediss://, unix:///PATH, or \
    redis+sentinel://[USER:PASSWORD@]HOST:PORT,HOST:PORT/MASTER[/DB]; write a / ? # or % in a password as %2F %3F %23 or %25";
const SENTINEL_PORT: u16 = 26379;

/// Where a server is, and how to log in. It prints as a URL without the user and the password.
#[derive(Clone)]
pub struct Address {
    /// The server, or all its sentinels, each with the login and the database of the server.
    pub(crate) nodes: Vec<ConnectionInfo>,
    /// The name by which the sentinels know the server.
    pub(crate) master: Option<String>,
}

fn refusal(cause: impl fmt::Display) -> Error {
    Error::input(format_args!("a server's URL cannot be read: {cause}")).with_remedy(FORMS)
}

impl Address {
    /// Reads a URL. `password` counts if the URL has none.
    ///
    /// # Errors
    ///
    /// If the URL has none of the known forms.
    pub fn parse(url: &str, password: Option<&str>) -> Result<Self> {
        if url.len() > LONGEST_URL {
            return Err(refusal(format_args!("it has more than {LONGEST_URL} bytes")));
        }
        let (scheme, rest) = url.split_once("://").ok_or_else(|| refusal("it has no `://`"))?;
        let Some(scheme) = scheme.strip_suffix("+sentinel") else {
            return Ok(Self { nodes: vec![node(url, password)?], master: None });
        };
        let (login, rest) = rest.split_at(rest.rfind('@').map_or(0, |at| at + 1));
        let (hosts, path) = rest.split_once('/').unwrap_or((rest, ""));
        let (master, database) = path.split_once('/').unwrap_or((path, ""));
        if master.is_empty() {
            return Err(refusal("it names no master"));
        }
        let sentinel = |host: &str| {
            let has_port: bool = host.contains(':') && !host.ends_with(']');
            let port: String = if has_port { String::new() } else { format!(":{SENTINEL_PORT}") };
            node(&format!("{scheme}://{login}{host}{port}/{database}"), password)
        };
        Ok(Self { nodes: hosts.split(',').map(sentinel).collect::<Result<_>>()?, master: Some(master.to_owned()) })
    }
}

fn node(url: &str, password: Option<&str>) -> Result<ConnectionInfo> {
    let parsed = redis::parse_redis_url(url).ok_or_else(|| refusal("its scheme, its host or its port is wrong"))?;
    // A password with one of these characters ends the host early, which would then be a part of the login.
    let is_unix: bool = parsed.scheme().ends_with("unix");
    if parsed.fragment().is_some() || !is_unix && (parsed.query().is_some() || parsed.path().contains('@')) {
        return Err(refusal("it has a `?`, a `#`, or a `/` before its `@`"));
    }
    let info: ConnectionInfo =
        parsed.into_connection_info().map_err(|_| refusal("its host, path or database is wrong"))?;
    let login = info.redis_settings().clone().set_skip_set_lib_name();
    let login = match (login.password(), password) {
        // A URL with an empty password says that the server wants none.
        (Some(""), _) => RedisConnectionInfo::default().set_db(login.db()).set_skip_set_lib_name(),
        (None, Some(password)) => login.set_password(password),
        _ => login,
    };
    Ok(info.set_redis_settings(login).set_tcp_settings(TcpSettings::default().set_nodelay(true)))
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let host = |node: &ConnectionInfo| match node.addr() {
            ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. } if host.contains(':') => {
                format!("[{host}]:{port}")
            }
            other => other.to_string(),
        };
        let (scheme, before_database) = match self.nodes[0].addr() {
            ConnectionAddr::Unix(_) => ("unix", "?db="),
            ConnectionAddr::TcpTls { .. } => ("rediss", "/"),
            _ => ("redis", "/"),
        };
        let hosts: String = Vec::from_iter(self.nodes.iter().map(host)).join(",");
        match &self.master {
            Some(master) => write!(f, "{scheme}+sentinel://{hosts}/{master}")?,
            None => write!(f, "{scheme}://{hosts}")?,
        }
        match self.nodes[0].redis_settings().db() {
            0 => Ok(()),
            database => write!(f, "{before_database}{database}"),
        }
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_prints_without_its_login_and_reads_back() {
        for (url, printed) in [
            ("redis://ann:s%2Fcret@example.org", "redis://example.org:6379"),
            ("rediss://:s%2Fcret@[::1]:7000/3", "rediss://[::1]:7000/3"),
            ("unix:///tmp/a.sock?pass=s/cret&db=2", "unix:///tmp/a.sock?db=2"),
            ("redis+sentinel://ann:s%2Fcret@a,b:1/main/4", "redis+sentinel://a:26379,b:1/main/4"),
        ] {
            let address = Address::parse(url, Some("other")).unwrap();
            assert_eq!(format!("{address} {address:?}"), format!("{printed} {printed}"));
            assert_eq!(address.nodes[0].redis_settings().password(), Some("s/cret"));
            let again = Address::parse(printed, Some("other")).unwrap();
            assert_eq!((&*again.to_string(), again.nodes[0].redis_settings().password()), (printed, Some("other")));
        }
    }

    #[test]
    fn a_wrong_url_is_refused_without_being_repeated() {
        let long = format!("redis://:hunter2@{}", "a".repeat(LONGEST_URL));
        for url in [
            "hunter2",
            "http://:hunter2@a",
            "redis://:hunter2@a:99999",
            "redis://:hunter2@a/x",
            "redis://hunter2:1#@a",
            "redis://hunter2:1?@a",
            "redis://hunter2:1/@a",
            "redis+sentinel://:hunter2@a",
            "redis+sentinel://:hunter2@,/main",
            &long,
        ] {
            let error = Address::parse(url, None).unwrap_err().to_string();
            assert!(error.contains("cannot be read") && !error.contains("hunter2"), "{error}");
        }
    }
}
