//! Passwords, ACL users and TLS.

use std::fs;
use std::process::Command;

use super::server::free_port;
use super::{Process, Server};
use crate::served::Served;
use crate::{command_in, execute_in, folder, succeed_in};

const PASSWORD: &str = "hunter2";
const LINE: &str = "phold --until 5s --set entities=16";

#[test]
#[cfg_attr(not(feature = "pool"), ignore = "needs Redis")]
fn a_user_with_only_the_documented_rights_can_do_all_and_the_password_shows_nowhere() {
    let folder = folder("machines-acl");
    let rights = crate::manual::blocks_of("guides/machines.md", "conf")[0].replace("PASSWORD", PASSWORD);
    let [server, store] = [(); 2].map(|()| Server::start(&folder, &rights));
    let [pool, further] = [&server, &store].map(|it| it.url.replace("//", &format!("//ges:{PASSWORD}@")));
    let flags = format!("worker --cores 1 --pool {} --store {further}", server.url.replace("//", "//ges@"));
    let worker = Process::spawn(command_in(&folder, &format!("phold {flags}")).env("GES_POOL_PASSWORD", PASSWORD));

    let served =
        Served::dashboard(&folder, &format!("{LINE} --paused --pool {pool} --store={further} --checkpoint saved"));
    served.once("paused");
    let mut seen = ["status", "pool", "scenario"].map(|route| served.get(route).to_string()).concat();
    seen += &succeed_in(&folder, &format!("phold pool --pool {pool}"));
    served.post("resume", "");
    let result = served.result();
    assert_eq!(result["digest"], crate::json_in(&folder, LINE)["digest"]);
    seen += &result.to_string();
    seen += &succeed_in(&folder, &format!("phold sweep --until 5s --set entities=16 --replications 2 --pool={pool}"));
    let files = fs::read_dir(folder.join("sweep")).unwrap().map(|file| file.unwrap().path());
    seen.extend(
        files.chain([folder.join("saved")]).map(|file| String::from_utf8_lossy(&fs::read(file).unwrap()).into_owned()),
    );
    worker.signal("TERM");
    seen += &worker.finish().2;
    assert!(seen.contains(&store.url) && !seen.contains(PASSWORD));

    for url in [pool.replace(PASSWORD, "hunter22"), server.url.clone()] {
        for command in ["run", "worker", "pool"] {
            let (status, _, stderr) = execute_in(&folder, &format!("phold {command} --pool {url}"));
            assert!(status == 2 && stderr.contains("refuses the login") && !stderr.contains(PASSWORD), "{stderr}");
        }
    }
}

#[test]
#[cfg_attr(not(feature = "pool"), ignore = "needs Redis")]
fn tls_works_with_a_trusted_certificate_and_with_no_other() {
    let folder = folder("machines-tls");
    for name in ["own", "other"] {
        let line = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} -keyout {name}.key -out {name}.pem \
             -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE"
        );
        assert!(
            Command::new("openssl")
                .args(line.split_whitespace())
                .current_dir(&folder)
                .output()
                .unwrap()
                .status
                .success()
        );
    }
    let port = free_port();
    let files = format!("tls-cert-file \"{0}/own.pem\"\ntls-key-file \"{0}/own.key\"", folder.display());
    let _server =
        Server::start(&folder, &format!("tls-port {port}\ntls-auth-clients no\nrequirepass {PASSWORD}\n{files}"));
    let start = |line: &str, trusted: &str| {
        let mut command = command_in(&folder, &format!("{line} --pool rediss://:{PASSWORD}@127.0.0.1:{port}"));
        Process::spawn(command.env("SSL_CERT_FILE", folder.join(trusted)).env_remove("SSL_CERT_DIR"))
    };
    let _worker = start("phold worker --cores 1", "own.pem");
    start(&format!("{LINE} --json"), "own.pem").finish_as(&folder, LINE);
    let (status, _, stderr) = start(LINE, "other.pem").finish();
    assert!(status == Some(2) && stderr.contains("is not trusted"), "{stderr}");
}
