//! The configuration file, through `--check` and `analyze`, which need no privileges.

mod support;

use std::fs;

use support::monitor::{command, finish};
use workload::frames::ethernet;
use workload::pcap::{self, ETHERNET};

const RULE: &str = "interface = 'eth0'\n[[alert]]\nname = 'a'\nview = 'src'\nthreshold = '1%'\n";

/// The exit status, the output and the log.
fn with_file(arguments: &str, contents: impl AsRef<[u8]>) -> (i32, String, String) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("c.toml"), contents).unwrap();
    finish(
        command(arguments)
            .args(["--config", "c.toml"])
            .current_dir(&folder),
    )
}

#[test]
fn the_example_is_valid_however_it_is_saved() {
    let example = include_str!("../../deploy/mvsketch.toml");
    let uncommented = example
        .replace("\n#command", "\n# command")
        .replace("\n# ", "\n## ")
        .replace("\n#\n", "\n")
        .replace("\n#", "\n");
    let utf16 = format!("\u{feff}{example}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    for saved in [
        example.into(),
        uncommented.into_bytes(),
        format!("\u{feff}{}", example.replace('\n', "\r\n")).into_bytes(),
        example
            .to_uppercase()
            .replace("FIRE-", "FIRE_")
            .into_bytes(),
        example.replace("800Mbit/s", "800 Mbps").into_bytes(),
        utf16,
    ] {
        let (status, output, log) = with_file("run --check", &saved);
        assert_eq!((status, &*output), (0, "valid; alert rules: 1\n"), "{log}");
    }
}

#[test]
fn a_mistake_gets_its_line_and_the_allowed_form() {
    let rule = |more: &str| format!("{RULE}{more}");
    for (contents, line, form) in [
        ("\n\nthreshhold = '1%'".into(), 3, "threshold, "),
        ("\nrows = 9".into(), 2, "1 to 8 rows"),
        ("view = [\n'src',\n'source']".into(), 3, "join src, dst"),
        (
            "threshold = '100 mbps'".into(),
            1,
            "ambiguous: write Mbit/s for bits",
        ),
        ("\nthreshold = 100 Mbps".into(), 2, "key = \"text\""),
        ("epoch = “5s”".into(), 1, "straight quotes"),
        ("epoch = 5".into(), 1, "such as 5s"),
        ("epoch = ['1s', '2s']".into(), 1, "one value"),
        ("hook = 'fast'".into(), 1, "auto, xdp, xdp-generic, tc"),
        ("decap = 2".into(), 1, "true or false"),
        ("top = 1\nTOP = 2".into(), 2, "also set on line 1"),
        ("thrift = 'nowhere'".into(), 1, "a host and a port"),
        ("[run]\ntop = 1".into(), 1, "the only section"),
        ("[alert]\nname = 'a'".into(), 1, "[[alert]]"),
        (rule("epoch = '1s'"), 6, "above the first [[alert]]"),
        (rule("exclude = '10.0.0.0/33'"), 6, "192.0.2.0/24"),
        (rule("command = '/bin/sh -c true'"), 2, "no shell"),
        (
            rule("webhook = 'example.org/secret'"),
            6,
            "https://host/path",
        ),
        (rule("webhook = 'https://example.org/secret"), 6, "key = "),
        (
            rule("[[alert]]\nname = 'b'\nview = 'src'"),
            6,
            "needs a threshold",
        ),
        (RULE.replace("'src'", "'dport'"), 2, "not counted"),
        (RULE.replace("1%", "5kpps"), 2, "in packets"),
    ] {
        let (status, _, log) = with_file("run --check", &contents);
        let is_clear = log.contains(&format!("c.toml, line {line}: ")) && log.contains(form);
        assert!(
            status == 2 && is_clear && !log.contains("secret"),
            "{contents}\n{log}"
        );
    }
}

/// A rule on a view, with more keys from line 6 on.
fn rule_on(view: &str, threshold: &str, keys: &str) -> String {
    format!(
        "interface = 'eth0'\nview = '{view}'\n[[alert]]\nname = 'a'\nview = '{view}'\n{keys}\nthreshold = {threshold}"
    )
}

#[test]
fn a_rule_that_would_act_on_the_wrong_hosts_is_refused() {
    const BLOCK: &str = "command = '/bin/true'";
    let blocks = |keys| format!("{BLOCK}\n{keys}");
    for (view, threshold, keys, form) in [
        ("src", "0.05", "".into(), "write 5%"),
        ("src:packets", "'0.005'", "".into(), "write 0.5%"),
        ("src", "2.5", "".into(), "write 2.5%"),
        ("src", "5", blocks(""), "write 5%"),
        ("dst", "50", blocks("include = '192.0.2.0/24'"), "write 50%"),
        ("src:packets", "5", blocks(""), "10kpps"),
        ("src", "0", blocks(""), "every flow"),
        ("src", "'0%'", blocks("include = '0.0.0.0/0'"), "every flow"),
        ("src", "'500bit/s'", blocks(""), "write 500Mbit/s"),
        ("src", "'150%'", "".into(), "at most 100%"),
        ("src", "'5%'", blocks("include = []"), "selects every flow"),
        (
            "src",
            "'5%'",
            blocks("exclude = '::ffff:192.0.2.7'"),
            "write 192.0.2.7",
        ),
        (
            "sport",
            "'5%'",
            "exclude = '192.0.2.7'".into(),
            "no address",
        ),
        ("src", "'5%'", "repeat-every = '0s'".into(), "1s or more"),
    ] {
        let (status, _, log) = with_file("run --check", rule_on(view, threshold, &keys));
        assert!(
            status == 2 && log.contains(form),
            "{threshold} {keys}: {log}"
        );
    }
}

#[test]
fn a_rule_that_is_surely_a_mistake_gets_a_warning_and_a_sensible_one_none() {
    for (view, threshold, keys, warning) in [
        (
            "dst/22",
            "'5%'",
            "include = '198.51.100.0/24'",
            "never fire for it: write 198.51.100.0/22",
        ),
        (
            "dst/24",
            "'5%'",
            "include = '2001:db8::1'",
            "never fire for it: write 2001:db8::/64",
        ),
        (
            "src/24",
            "'5%'",
            "exclude = '192.0.2.7'",
            "all of 192.0.2.0/24 is spared",
        ),
        (
            "src",
            "'5%'",
            "include = '192.0.2.0/2'",
            "means all of 192.0.0.0/2",
        ),
        (
            "src",
            "'5%'",
            "exclude = ['::/0', '0.0.0.0/1', '128.0.0.0/1']",
            "covers every address",
        ),
        (
            "src",
            "'5%'",
            "exclude = '10.0.0.0/8'\ninclude = '10.1.0.0/16'",
            "covers all of include",
        ),
        ("src", "'5%'", "direction = 'out'", "out is not counted"),
        (
            "src",
            "'5%'",
            "fire-after = 3\nkind = 'changers'",
            "write 1",
        ),
        (
            "src",
            "'5%'",
            "fire-after = 900",
            "write 180 for 900 seconds",
        ),
        ("src", "5", "", "write 5%"),
        ("src", "'100%'", "", "all the traffic"),
        (
            "src",
            "1",
            "include = '192.0.2.0/24'\ncommand = '/bin/true'",
            "any flow",
        ),
        (
            "src",
            "'5%'",
            "command = '/bin/true'\nexclude = '::/0'\nresolve-after = 720",
            "",
        ),
        (
            "src:packets",
            "100",
            "command = '/bin/true'\ndirection = 'in'",
            "",
        ),
        (
            "src/24+dst",
            "'0.05%'",
            "include = '192.0.2.7'\nexclude = '10.0.0.0/8'",
            "",
        ),
    ] {
        let (status, _, log) = with_file("run --check", rule_on(view, threshold, keys));
        let is_right = match warning {
            "" => log.is_empty(),
            _ => log.starts_with("warn: c.toml, line ") && log.contains(warning),
        };
        assert!(
            status == 0 && is_right && log.lines().count() < 2,
            "{keys}: {log}"
        );
    }
}

#[test]
fn an_option_that_is_surely_a_mistake_gets_a_warning_and_a_sensible_one_none() {
    for (arguments, warning) in [
        ("analyze x --threshold 0.05", "write 5%"),
        ("merge x --change-threshold 5", "write 5%"),
        (
            "run -i lo --view src --threshold 10kpps",
            "no view counts packets",
        ),
        ("run -i lo --threshold 1% --threshold 5%", "1% does nothing"),
        (
            "collect --snapshot-dir x --snapshot-max-size 500",
            "write 500MB",
        ),
        (
            "collect --snapshot-dir x --snapshot-max-size 0",
            "leave it out",
        ),
        (
            "switch --snapshot-dir x --snapshot-max-age 2s",
            "only the newest",
        ),
        (
            "switch --snapshot-dir x --snapshot-max-age 6M",
            "in minutes",
        ),
        ("collect --deadline 5ms", "come late"),
        ("run -i lo --epoch 2m --window 10s", "shorter than --epoch"),
        ("run -i lo --epoch 2m --threshold 0 --top 0", ""),
        ("run -i lo --threshold 100Mbit/s --threshold 10kpps", ""),
        (
            "collect --snapshot-dir x --snapshot-max-size 2GiB --snapshot-max-age 30m",
            "",
        ),
    ] {
        let (status, _, log) = finish(command(arguments).arg("--check"));
        let lines = usize::from(!warning.is_empty());
        assert!(
            status == 0 && log.contains(warning) && log.lines().count() == lines,
            "{arguments}: {log}"
        );
    }
}

#[test]
fn a_tilde_is_the_home_folder_in_the_file_and_after_a_flag() {
    let (home, elsewhere) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let capture = pcap::file(ETHERNET, &[workload::frames::datagram(7, 100)]);
    fs::write(elsewhere.path().join("x"), capture).unwrap();
    fs::write(home.path().join("c.toml"), "snapshot-dir = '~/file'").unwrap();
    let analyze = |flag| {
        let mut analyze = command("analyze x --config=~/c.toml");
        finish(
            analyze
                .arg(flag)
                .current_dir(&elsewhere)
                .env("HOME", home.path()),
        )
    };
    for (flag, folder) in [("--decap", "file"), ("--snapshot-dir=~/flag", "flag")] {
        assert_eq!(analyze(flag).0, 0);
        assert_eq!(fs::read_dir(home.path().join(folder)).unwrap().count(), 1);
    }
    for flag in ["--snapshot-dir=~me/x", "--snapshot-dir=$HOME/x"] {
        let (status, _, log) = analyze(flag);
        assert!(status == 2 && log.contains("write the full path"), "{log}");
    }
    assert_eq!(fs::read_dir(&elsewhere).unwrap().count(), 1);
}

#[test]
fn a_list_of_servers_is_one_address() {
    let servers = "subscribe = ['nats://127.0.0.1:1', 'nats://127.0.0.1:2/edge']";
    assert_eq!(with_file("collect --check", servers).0, 0);
    let (status, _, log) = with_file("collect --check --publish nats://127.0.0.1:2/edge", servers);
    assert!(
        status == 2 && log.contains("the fleet that it reads"),
        "{log}"
    );
}

#[test]
fn a_mistake_at_the_end_of_a_large_file_gets_its_line() {
    let keys: String = (0..300_000).map(|key| format!("k{key} = 1\n")).collect();
    let (status, _, log) = with_file("run --check", keys + "K7 = 2");
    assert!(
        status == 2 && log.contains("line 300001: \"k7\" is also set on line 8"),
        "{log}"
    );
}

#[test]
fn a_long_value_does_not_bury_the_cause() {
    let filter = format!("filter = '{}'", "(".repeat(1_000_000));
    let (status, _, log) = with_file("run --check", filter);
    assert!(status == 2 && log.contains("invalid filter: "));
    assert!(log.len() < 300, "{} bytes", log.len());
}

#[test]
fn check_refuses_what_the_command_would_and_makes_nothing() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("short"), "12ab").unwrap();
    let check = |arguments| finish(command(arguments).arg("--check").current_dir(&folder));
    for (arguments, words) in [
        ("run -i lo --seed-file short", "64 hexadecimal digits"),
        ("top -i lo --seed-file .", "Is a directory"),
        (
            "demo --seed-file no/seed",
            "cannot create the seed file no/seed",
        ),
        ("analyze x --seed-file seed", "cannot read the seed file"),
        ("merge x --seed-file seed", "cannot read the seed file"),
        ("collect --seed-file seed", "cannot read the seed file"),
        (
            "collect --publish nats://127.0.0.1:4222",
            "the fleet that it reads",
        ),
        ("switch --nats-ca none", "cannot read none"),
        ("run -i lo --snapshot-dir kept", "needs --seed-file"),
        ("run -i lo --hook xdp --direction out", "only incoming"),
        ("run -i lo --threshold -1", "a number, zero or more"),
        ("run -i lo --epoch -5s", "a number, zero or more"),
    ] {
        let (status, _, log) = check(arguments);
        assert!(
            status == 2 && log.lines().count() == 1 && log.contains(words),
            "{arguments}: {log}"
        );
    }
    assert_eq!(check("run -i lo --seed-file seed --snapshot-dir kept").0, 0);
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
}

#[test]
fn flags_win_over_the_file_and_other_commands_keys_are_left_out() {
    let capture = tempfile::NamedTempFile::new().unwrap();
    fs::write(&capture, pcap::file(ETHERNET, &[ethernet(0x0806, &[0; 2])])).unwrap();
    let views = |flags: &str| {
        let arguments = format!("analyze {} {flags}", capture.path().display());
        let contents =
            "format = 'json'\nview = ['dport', 'vlan']\ninterface = 'eth0'\ndecap = true";
        let (status, output, log) = with_file(&arguments, contents);
        assert_eq!(status, 0, "{log}");
        let view = |line| serde_json::from_str::<serde_json::Value>(line).unwrap()["view"].clone();
        output.lines().map(view).collect::<Vec<_>>()
    };
    assert_eq!(views(""), ["dport:bytes", "vlan:bytes"]);
    assert_eq!(views("--view proto --decap"), ["proto:bytes"]);
}

#[test]
fn one_file_serves_top_with_and_without_a_daemon() {
    for arguments in ["top --check", "top --check --url http://127.0.0.1:1"] {
        let (status, _, log) = with_file(arguments, format!("rows = 2\n{RULE}"));
        assert_eq!(status, 0, "{log}");
    }
    let (status, _, log) = finish(&mut command("top --view src --check"));
    assert!(status == 2 && log.contains("--interface"), "{log}");
}

#[test]
fn a_rule_on_patterns_has_keys_of_its_own() {
    let rule = "interface = 'eth0'\n[[alert]]\nname = 'a'\nthreshold = '1Gbit/s'\n";
    let of_patterns = |keys: &str| format!("{rule}kind = 'Patterns'\n{keys}");
    let all = "only-new = true\nmax-normal-share = '0.5%'\npcap-dir = '/a'\npcap-max-size = '1MB'";
    let (status, _, log) = with_file("run --check", of_patterns(all));
    assert_eq!((status, &*log), (0, ""));
    for (contents, cause) in [
        (rule.into(), "needs a view"),
        (format!("{RULE}pcap-dir = '/a'"), "only for kind"),
        (of_patterns("view = 'src'"), "view means nothing"),
        (of_patterns("unit = 'packets'"), "a threshold in bytes"),
        (of_patterns("max-normal-share = 0.5"), "such as \"0.5%\""),
        (of_patterns("pcap-dir = 'floods'"), "full path"),
        (of_patterns("pcap-max-size = '1MB'"), "without pcap-dir"),
        (of_patterns("pcap-dir = '/a'\npcap-max-size = 100"), "10kB"),
        (
            format!("no-patterns = true\n{}", of_patterns("")),
            "turns off",
        ),
    ] {
        let (status, _, log) = with_file("run --check", &contents);
        assert!(status == 2 && log.contains(cause), "{contents}\n{log}");
    }
}

#[test]
fn the_manual_names_every_option() {
    let program = mvsketch_user::cli::command();
    program.clone().debug_assert();
    let manual = include_str!("../../docs/configuration.md");
    for option in program
        .get_subcommands()
        .flat_map(clap::Command::get_arguments)
    {
        if let Some(key) = option.get_long() {
            assert!(
                manual.contains(&format!("`{key}`")) || manual.contains(&format!("`--{key}")),
                "docs/configuration.md lacks `{key}`"
            );
        }
    }
}
