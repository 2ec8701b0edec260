//! Tests of `script-max-memory auto` under the process's resource limits (`ulimit`).

mod support;

use std::process::Command;

use support::Ask;
use support::server::{BINARY, Server, directory};

const MB: usize = 1 << 20;

#[test]
fn under_a_small_resource_limit_a_runaway_script_fails_and_the_server_lives() {
    let runaway = "local t = {} for i = 1, 1e9 do t[i] = string.rep('x', 1000) .. i end";
    for (flag, megabytes) in [("-v", 600), ("-d", 256)] {
        let mut command = Command::new("sh");
        let script = format!("ulimit {flag} {} && exec \"$0\" \"$@\"", megabytes * 1024);
        command.args(["-c", &script, BINARY]);
        let server = Server::spawn(command, &directory(), "").ready();
        let mut client = server.connect();
        let quarter = megabytes * MB / 4;
        client.expect(&format!("CONFIG GET script-max-memory => [script-max-memory {quarter}]"));
        let reply = client.ask(&format!("EVAL \"{runaway}\" 0"));
        assert!(reply.contains("script-max-memory"), "{flag}: {reply} {}", server.log());
        client.expect("SADD k 1 => 1");
    }
}
