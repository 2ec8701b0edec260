//! Tests of ACL users and renamed commands: their files, and changes that reach connected clients.

mod support;

use std::fs;
use std::process::Command;
use std::rc::Rc;

use support::memory::Node;
use support::server::{BINARY, Server, directory, restart};
use support::{Ask, request};
use tempfile::TempDir;

const NO_KEY: &str = "-NOPERM No permissions to access a key";

fn start_on(directory: &Rc<TempDir>, password: Option<&str>) -> Server {
    let mut command = Command::new(BINARY);
    command.arg("main.conf").envs(password.map(|password| ("SETD_PASSWORD", password)));
    Server::spawn(command, directory, "").ready()
}

fn directory_with(files: &[(&str, &str)]) -> Rc<TempDir> {
    let directory = directory();
    for (name, text) in files {
        fs::write(directory.path().join(name), text).unwrap();
    }
    directory
}

#[test]
fn a_change_reaches_those_who_are_connected() {
    let mut node = Node::new("--user app on >secret ~* &* +@all");
    let [app, listener] = [(); 2].map(|()| node.connect());
    for client in [app, listener] {
        assert_eq!(node.ask_as(client, "AUTH app secret"), "OK");
    }
    node.ask_as(listener, "SUBSCRIBE news");
    assert_eq!(node.ask_as(app, "SADD s 1"), "1");

    node.expect("ACL SETUSER app off resetkeys %R~s resetchannels &n*");
    assert_eq!(node.ask_as(app, "SADD s 2"), NO_KEY);
    assert_eq!(node.ask_as(app, "SMEMBERS s"), "[1]");
    assert!(!node.executor.is_cut_off(listener));
    node.expect("ACL SETUSER app resetchannels");
    assert!(node.executor.is_cut_off(listener));
    assert!(node.ask("CLIENT LIST").contains(" user=app "));

    node.expect("ACL DELUSER app => 1\nACL SETUSER next on nopass +@all ~*");
    assert!(node.executor.is_cut_off(app));
    node.expect(
        "ACL SETUSER default -sadd\nSADD s 3 => -NOPERM User default has no permissions...",
    );
}

#[test]
fn a_user_who_is_deleted_in_its_own_transaction_gets_nobody_elses_rights() {
    let mut node = Node::new("--user app on nopass +@all ~*");
    node.expect("AUTH app x\nMULTI\nACL DELUSER app\nACL SETUSER other on +@all ~*\nSADD s 1");
    let replies = node.ask("EXEC");
    assert_eq!(replies.matches("-NOPERM").count(), 2, "{replies}");
    let admin = node.connect();
    assert_eq!(node.ask_as(admin, "ACL USERS"), "[default]");
}

#[test]
fn the_commands_that_redis_lacks_need_rights_too() {
    let mut node = Node::new("--user app on nopass +@set +eval %R~in:* %W~out:*");
    node.expect(&format!(
        "AUTH app x
        SQUERYSTORE out:1 '$1 | $2' 2 in:1 in:2 => 0
        SQUERYSTORE in:1 $1 1 in:2 => {NO_KEY}
        SQUERYSTORE out:1 '$1 | $2' 2 in:1 out:2 => {NO_KEY}
        SQUERY $1 1 out:1 => {NO_KEY}
        SQUERYCARD $1 1 out:1 => {NO_KEY}
        SQUERYFACETS $1 2 in:1 out:1 => {NO_KEY}
        SUNIONCARD 2 in:1 out:1 => {NO_KEY}
        SDIFFCARD 2 in:1 out:1 => {NO_KEY}
        SADDEX out:1 EX 9 MEMBERS 1 a => 1
        SADDEX in:1 EX 9 MEMBERS 1 a => {NO_KEY}
        SEXPIRE in:1 9 MEMBERS 1 a => {NO_KEY}
        SPERSIST in:1 MEMBERS 1 a => {NO_KEY}
        STTL out:1 MEMBERS 1 a => {NO_KEY}
        EVAL \"return redis.call('SQUERY', '$1', 1, 'out:1')\" 0 => -ERR ACL failure in script: No permissions...
        EVAL \"return redis.acl_check_cmd('SQUERY', '$1', 1, 'in:1')\" 0 => 1
        EVAL \"return redis.acl_check_cmd('SADD', 'in:1', 1)\" 0 => nil"
    ));
}

#[test]
fn a_long_command_is_checked_again_when_its_job_ends() {
    let mut node = Node::new("--worker-threshold 0 --user app on nopass +@all ~*");
    node.expect("SADD a 1 2\nSADD b 2 3");
    node.hold_tasks();
    let app = node.connect();
    node.ask_as(app, "AUTH app x");
    let mut input = request("SUNIONSTORE c a b");
    node.feed(app, &mut input);
    assert_eq!(node.held_tasks(), 1);
    node.expect("ACL SETUSER app resetkeys");
    node.run_tasks();
    node.feed(app, &mut input);
    assert_eq!(node.drain(app), NO_KEY);
    node.expect("EXISTS c => 0\nSADD a 9 => 1");
}

#[test]
fn requirepass_is_the_default_users_password_and_never_dropped() {
    let mut node = Node::new("--requirepass one");
    node.expect(
        "AUTH one
        ACL SETUSER default >two
        AUTH two
        CONFIG SET requirepass three
        AUTH two => -WRONGPASS...
        ACL SETUSER default nopass
        CONFIG GET requirepass => [requirepass ]
        ACL SETUSER default off
        RESET
        PING => -NOAUTH...",
    );
    let mut node = Node::new("--requirepass one --user default on nopass +@all ~*");
    node.expect("PING => -NOAUTH...\nAUTH two => -WRONGPASS...\nAUTH one");

    let files = [("main.conf", "aclfile users\n"), ("users", "user default on >old +@all ~*\n")];
    let server = start_on(&directory_with(&files), Some("new"));
    server.connect().expect("AUTH old => -WRONGPASS...\nAUTH new\nACL LOAD\nAUTH new");

    let server =
        Server::start_in(&directory_with(&[("users", "")]), "--aclfile users --requirepass one");
    server.connect().expect("AUTH one\nACL SETUSER default off nopass\nACL LOAD");
    server.connect().expect("PING => -NOAUTH...\nAUTH one");
}

#[test]
fn rewrite_keeps_a_password_from_elsewhere_out_of_the_default_users_line() {
    for (main, password) in [
        ("requirepass one\nuser default on nopass ~* +@all\n", None),
        ("user default on >other ~* +@all\n", Some("one")),
    ] {
        let server = start_on(&directory_with(&[("main.conf", main)]), password);
        server.connect().expect("AUTH one\nCONFIG REWRITE");
        let text = fs::read_to_string(server.path("main.conf")).unwrap();
        assert!(text.starts_with(main) && text.matches("user default").count() == 1, "{text}");
    }
}

#[test]
fn the_aclfile_may_lie_in_dir() {
    let directory = directory();
    fs::create_dir(directory.path().join("data")).unwrap();
    fs::write(directory.path().join("data/users"), "user one on").unwrap();
    let server = Server::start_in(&directory, "--aclfile users --dir data");
    server.connect().expect("ACL USERS => [default one]\nACL SETUSER two\nACL SAVE");
    assert!(fs::read_to_string(server.path("data/users")).unwrap().contains("user two"));
}

#[test]
fn an_aclfile_that_has_gone_is_saved_anew() {
    let server = Server::start_in(&directory_with(&[("users", "user one on")]), "--aclfile users");
    fs::remove_file(server.path("users")).unwrap();
    server.connect().expect("ACL SAVE => OK");
    assert!(fs::read_to_string(server.path("users")).unwrap().contains("user one"));
}

#[test]
fn rewrite_keeps_the_users_and_the_lines_of_those_that_have_not_changed() {
    let main = "user kept on >plain +ping\nuser changed on\nuser gone on\ninclude part\n";
    let directory = directory_with(&[("main.conf", main), ("part", "user included on\n")]);
    let server = start_on(&directory, None);
    let mut client = server.connect();
    client.expect(
        r##"ACL SETUSER changed >secret "~a\"b#\xff" "(+sadd %W~* ~x)" +select|0 +get
        ACL SETUSER included off
        ACL DELUSER gone
        CONFIG REWRITE"##,
    );
    let text = fs::read_to_string(server.path("main.conf")).unwrap();
    assert!(text.starts_with("user kept on >plain +ping\ninclude part\n"), "{text}");
    assert!(!text.contains("secret") && !text.contains("user default"), "{text}");
    let users = client.ask("ACL LIST");
    client.expect("ACL DELUSER included\nCONFIG REWRITE => -ERR Rewriting config file: a user that was deleted...");
    drop(server);
    assert_eq!(start_on(&directory, None).connect().ask("ACL LIST"), users);
}

#[test]
fn the_aclfile_is_loaded_whole_or_not_at_all() {
    let users = "\u{feff}# ours\r\nuser one on >a +@all\r\n\r\nuser two on >b +@all\r\n";
    let server = Server::start_in(&directory_with(&[("users", users)]), "--aclfile users");
    let [mut admin, mut one, mut two] = [(); 3].map(|()| server.connect());
    one.expect("AUTH one a");
    two.expect("AUTH two b");

    for (text, error) in [
        ("user one on\nuser three hunter2", "users, line 2: rule 1: Syntax error"),
        ("user one +sad", "users, line 1: rule \"+sad\": Unknown command"),
        ("user one on\nuser one off", "users, line 2: an earlier line has the same user"),
        ("one >hunter2", "users, line 1: a line must start with"),
        ("user one (>hunter2", "users, line 1: a selector's parenthesis is not closed"),
    ] {
        fs::write(server.path("users"), text).unwrap();
        admin.expect(&format!("ACL LOAD => -ERR {error}...\nACL USERS => [default one two]"));
        let refusal = Server::refusal(&server.directory, "--aclfile users");
        assert!(refusal.contains(error) && !refusal.contains("hunter2"), "{refusal}");
    }

    fs::write(server.path("users"), "user one on >a +ping").unwrap();
    admin.expect("ACL LOAD\nACL SETUSER three on >c +ping\nACL SAVE");
    one.expect("PING\nDBSIZE => -NOPERM...");
    assert_eq!(two.reply(), None);
    restart(server, "--aclfile users")
        .connect()
        .expect("ACL USERS => [default one three]\nAUTH three c");
}

#[test]
fn mistakes_about_users_and_names_stop_the_start() {
    let directory = directory_with(&[("users", "")]);
    for (flags, error) in [
        ("--aclfile missing", "cannot read the aclfile missing"),
        ("--aclfile users --user a", "both \"user\" lines and an aclfile"),
        ("--user a on hunter2", "command line: rule 2: Syntax error"),
        ("--rename-command SAD hunter2", "there is no command \"sad\" to rename"),
        ("--rename-command SADD srem", "another command has that name already"),
    ] {
        let log = Server::refusal(&directory, flags);
        assert!(log.contains(error) && !log.contains("hunter2"), "{log}");
    }
}

#[test]
fn rules_are_bounded_and_read_back_as_they_were_meant() {
    let mut node = Node::new("--acllog-max-len 3 --slowlog-log-slower-than 0");
    let patterns: String = (0..100_000).map(|n| format!(" ~{n}")).collect();
    assert!(node.ask(&format!("ACL SETUSER a {patterns}")).contains("at most 100000 rules"));
    node.expect(
        "ACL SETUSER a '(~x) +@all)' => -ERR Error in ACL SETUSER modifier '(~x) +@all)': A rule inside...
        ACL SETUSER '' => -ERR Usernames can't be empty
        ACL USERS => [default]
        ACL SETUSER a >hunter2",
    );
    for user in ["u1", "u2", "u3", "u4", "u4", &"x".repeat(5000)] {
        node.ask(&format!("AUTH {user} hunter2"));
    }
    let log = node.ask("ACL LOG");
    assert_eq!(log.matches("reason auth").count(), 3);
    assert!(log.contains("count 2") && log.len() < 4000, "{log}");
    assert!(!node.ask("SLOWLOG GET 100").contains("hunter2"));
}

#[test]
fn a_renamed_command_has_only_its_new_name_but_the_aof_keeps_the_old() {
    let long = "b840fc02d524045429941cc15f59e41cb7be6c52";
    let flags = format!(
        "--appendonly yes --slowlog-log-slower-than 0 --rename-command SADD {long} --rename-command DEL '' \
         --rename-command CONFIG tenletters --rename-command AUTH x --rename-command DEBUG '' \
         --rename-command PING alive"
    );
    let server = Server::start(&flags);
    let mut client = server.connect();
    client.expect(&format!(
        "SADD s 1 => -ERR unknown command...
        DEL s => -ERR unknown command...
        COMMAND INFO del => [nil]
        EVAL \"return redis.call('DEL', 's')\" 0 => -ERR Unknown Redis command...
        {long} s 1 2 => 2
        {long} gone 1 => 1
        EXPIRE gone 0 => 1
        X hunter2 => -ERR AUTH <password> called without...
        ACL SETUSER app -sadd +@read"
    ));
    client.send(
        [request("TenLetters SET masterauth hunter2"), request("TenLetters GET databases")]
            .concat(),
    );
    assert_eq!([client.reply().unwrap(), client.reply().unwrap()], ["OK", "[databases 16]"]);
    assert!(!client.ask("SLOWLOG GET 100").contains("hunter2"));
    let pid = server.process.id().to_string();
    assert!(
        Command::new(BINARY).args(["health", "--pid", &pid]).output().unwrap().status.success()
    );

    let replica = Server::start(&format!("{flags} --rename-command SREM ''"));
    let server = restart(server, &flags.replace("PING", "ECHO"));
    server.connect().expect("KEYS * => [s]");
    replica.connect().expect(&format!("REPLICAOF 127.0.0.1 {}", server.port));
    server.connect().expect("WAIT 1 0 => 1\nSREM s 1\nWAIT 1 0 => 1");
    replica.connect().expect("SMEMBERS s => [2]");
}

#[test]
fn an_error_repeats_only_the_start_of_a_long_rule() {
    let mut node = Node::new("");
    let word = "x".repeat(5000);
    for rule in [format!("+{word}"), format!("({word}")] {
        let error = node.ask(&format!("ACL SETUSER a {rule}"));
        assert!(error.starts_with("-ERR") && error.len() < 300, "{error}");
    }
}

#[test]
fn whatever_closes_restore_closes_restore_asking() {
    let request = "RESTORE-ASKING k 0 payload";
    let server = Server::start("--rename-command RESTORE ''");
    server.connect().expect(&format!("{request} => -ERR unknown command..."));
    Server::start("").connect().expect(&format!(
        "{request} => -ERR DUMP payload...\nACL SETUSER default -restore\n{request} => -NOPERM..."
    ));
}
