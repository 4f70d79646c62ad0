//! The commands, on files.

use std::io::Read;

use serde_json::Value;

use crate::run::{Folder, Outcome, Running, bytes_of, exchange, rules_of, traffic, values_of};

#[test]
fn exports_open_again_with_the_same_frames() {
    let folder = Folder::new();
    folder.write("bisynch.trace", include_str!("../../captures/ei-bisynch.trace"));
    let frames = |transactions: &[Value]| {
        let frames = transactions.iter().flat_map(|each| each["frames"].as_array().unwrap());
        frames.map(|frame| format!("{} {} {}", frame["role"], frame["hex"], frame["check"])).collect::<Vec<_>>()
    };
    for capture in ["demo.trace", "bisynch.trace"] {
        let original = folder.decode(capture);
        for (name, options) in
            [("a.pcapng", ""), ("b.pcap", ""), ("c.pcap", " --link-type user0"), ("d.csv", ""), ("e.jsonl", "")]
        {
            folder.run(&format!("export {capture} -o {name}{options}")).succeeded();
            assert_eq!(frames(&folder.decode(name)), frames(&original), "{capture} as {name}");
        }
        folder.run(&format!("export {capture} -o e.trace")).succeeded();
        assert_eq!(folder.decode("e.trace"), original);
    }
    folder.run("export demo.trace -o printed.txt").succeeded();
    folder.run("decode printed.txt").refused(&["printed.txt", "leaves out"]);
}

#[test]
fn a_time_that_was_edited_into_no_number_is_refused() {
    let folder = Folder::new();
    let table = |time: &str, response: &str| {
        let row = format!("{time},{response},07 03 00 01 00 01 D5 AC,07 03 02 00 01 F1 84,");
        folder.write("edited.csv", format!("time,response_ms,request,response,other\n{row}\nTotal,,,,\n"));
    };
    table("0.5", "29.6");
    assert_eq!(folder.decode("edited.csv")[0]["time"], 0.5);
    table("n/a", "29.6");
    folder.run("decode edited.csv").refused(&["edited.csv", "line 2", "`n/a` is not a number"]);
    table("0.5", "29.6 kg");
    folder.run("decode edited.csv").refused(&["edited.csv", "line 2", "`29.6 kg` is not a number"]);
}

#[test]
fn a_filtered_export_holds_only_the_matches() {
    let folder = Folder::new();
    folder.run("export demo.trace -o unit.pcapng --filter address=12").succeeded();
    assert_eq!(bytes_of(&folder.decode("unit.pcapng")), bytes_of(&folder.decode("demo.trace --filter address=12")));
    assert!(folder.decode("unit.pcapng").iter().all(|each| each["address"] == "12"));
}

#[test]
fn an_export_never_replaces_its_input() {
    let folder = Folder::new();
    let before = folder.read("demo.trace");
    folder.run("export demo.trace -o ./demo.trace --force").refused(&["demo.trace"]);
    assert_eq!(folder.read("demo.trace"), before);
}

#[test]
fn the_exit_status_of_check_is_its_verdict() {
    let folder = Folder::new();
    folder.write("empty.trace", "# bustap trace 1\n");
    let status = |arguments: &str| folder.run(&format!("check {arguments}")).status.unwrap();
    assert_eq!(status("demo.trace"), 0);
    assert_eq!(status("demo.trace --judge slave"), 1);
    assert_eq!(status("demo.trace --judge slave --allow gap-too-short --report waived.html"), 0);
    assert!(folder.read("waived.html").to_lowercase().contains("waived"));
    assert_eq!(status("demo.trace --allow no-such-rule"), 2);
    assert_eq!(status("empty.trace"), 3);
}

#[test]
fn a_report_names_the_capture_by_its_hash() {
    let folder = Folder::new();
    folder.write("abc.bin", "abc");
    folder.run("check abc.bin --input raw --report a.html --report a.json --report a.xml");
    for name in ["a.html", "a.json", "a.xml"] {
        // The first example of FIPS 180-2.
        assert!(
            folder.read(name).contains("ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"),
            "{name}"
        );
    }
}

#[test]
fn text_from_users_and_from_the_bus_stays_text() {
    let folder = Folder::new();
    folder.write("map.csv", "Address,Name,Access\n4,\"=cmd()<script>&\",R\n");
    let options = "demo.trace --device 12=map.csv";
    folder.run(&format!("check {options} --report a.html --report a.xml"));
    for report in [folder.read("a.html"), folder.read("a.xml")] {
        assert!(report.contains("&lt;script&gt;&amp;") && !report.contains("<script"));
    }
    let table = folder.run(&format!("decode {options} --format csv")).succeeded().out;
    let rows = csv::Reader::from_reader(table.as_bytes()).into_records().map(Result::unwrap);
    let cells: Vec<String> = rows.flat_map(|row| row.iter().map(String::from).collect::<Vec<_>>()).collect();
    assert!(cells.iter().any(|cell| cell.contains("=cmd()")) && !cells.iter().any(|cell| cell.starts_with('=')));

    folder.write("escapes.bin", b"\x1b[2J\x1b]0;title\x07\x9b31m\x00\xff".repeat(20));
    let shown = folder.run("decode escapes.bin --input raw -v").succeeded().out;
    assert!(shown.contains("title") && !shown.chars().any(|each| each.is_control() && each != '\n'));
}

#[test]
fn bad_input_is_named_with_its_place() {
    let folder = Folder::new();
    folder.run("decode nothing.trace").refused(&["nothing.trace"]);
    folder.write("bad.trace", "# bustap trace 1\n0.1 01 02\n0.2 01 XY\n");
    folder.run("decode bad.trace").refused(&["bad.trace", "line 3", "XY"]);
    folder.run("decode demo.trace --device 5=fpu17").refused(&["fpu17", "fpu16"]);
    folder.run("decode demo.trace --protocol canopen").refused(&["canopen", "modbus-rtu"]);
    folder.run("export demo.trace -o out.docx").refused(&["out.docx", ".pcapng"]);
    folder.write("config/plugins/mine.toml", "format = 1\n[device]\nname = \"mine\"\ncolour = 3\n");
    folder.run("plugins").refused(&["mine.toml", "line 4", "colour"]);
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let folder = Folder::new();
    folder.write("long.bin", traffic(20_000));
    let mut running = Running::start(&mut folder.bustap("decode long.bin --protocol modbus-rtu"));
    running.child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
    assert_eq!(running.finish().succeeded().err, "");
}

#[test]
fn profiles_are_built_in_and_come_from_the_configuration_folder() {
    let folder = Folder::new();
    let named = folder.decode("demo.trace --device 5=fpu16");
    assert_eq!(named[0]["values"][4]["name"], "Earth leakage");
    assert_eq!(values_of(&named)[4], "holding:28=2.1");
    folder.write("config/plugins/mine.toml", "format = 1\n[device]\nname = \"mine\"\nextends = \"fpu16\"\n");
    assert!(folder.run("plugins").succeeded().out.contains("mine.toml"));
    assert_eq!(values_of(&folder.decode("demo.trace --device 5=mine")), values_of(&named));
}

#[test]
fn the_healthy_sample_has_no_finding_and_no_diagnosis() {
    let folder = Folder::new();
    folder.write("healthy.trace", include_str!("../../captures/healthy-modbus.trace"));
    assert_eq!(rules_of(&folder.decode("healthy.trace")), [""; 0]);
    let diagnoses = |name: &str| {
        let stats = folder.run(&format!("stats {name} --format jsonl")).succeeded().transactions();
        stats[0]["diagnosis"].as_array().unwrap().len()
    };
    assert_eq!((diagnoses("healthy.trace"), diagnoses("demo.trace")), (0, 3));
}

#[cfg(target_os = "linux")]
#[test]
fn the_demo_plays_in_the_terminal_without_a_display() {
    let shown = Folder::new().run("--demo").succeeded().out;
    assert!(shown.contains("Earth leakage") && shown.contains("unit 9 is dead"), "{shown}");
}

#[test]
fn completions_and_the_manual_cover_the_commands() {
    let folder = Folder::new();
    assert!(folder.run("completions bash").succeeded().out.contains("--rotate-size"));
    folder.run("man pages").succeeded();
    assert!(folder.read("pages/bustap-check.1").contains(r"\-\-judge"));
}

#[test]
fn a_map_is_shown_saved_and_held_against_the_capture() {
    let folder = Folder::new();
    folder.write("relay.csv", "Slave,Register,Name,Unit\n5,25,Phase A,A\n5,29,Earth leakage,0.1A\n");
    let shown = folder.run("map relay.csv demo.trace --map slave=5 -o relay.toml").succeeded().out;
    assert!(shown.contains("counted from 1, as the capture shows") && shown.contains("register:28"), "{shown}");
    for device in ["relay.csv", "5=relay.toml"] {
        assert_eq!(folder.decode(&format!("demo.trace --device {device}"))[0]["values"][0]["name"], "Phase A");
    }
    assert!(folder.run("stats demo.trace --device 6=fpu16").succeeded().err.contains("unit 6 was not heard"));
    folder.run("decode demo.trace --device relay.toml").refused(&["relay.toml", "--device 1="]);
}

#[test]
fn a_thin_capture_is_no_clean_bill_and_its_report_names_no_folder() {
    let folder = Folder::new();
    folder.write(
        "silent.bin",
        [exchange(1, 0)[0].clone(), exchange(1, 1)[0].clone(), exchange(1, 2)[0].clone()].concat(),
    );
    let path = folder.path("silent.bin");
    let checked = Outcome::of(folder.bustap("check --protocol modbus-rtu --report out.html").arg(&path)).succeeded();
    assert!(checked.out.contains("PASS, BUT INCOMPLETE") && checked.out.contains("No request was answered"));
    let page = folder.read("out.html");
    assert!(page.contains("A request is at most 256 bytes") && page.contains("What is left to do"));
    assert!(page.contains("<td>silent.bin</td>"));
    let strict = folder.run("check silent.bin --protocol modbus-rtu --require bad-value --report out.xml");
    assert!(strict.out.contains("FAIL: ") && folder.read("out.xml").contains("<failure type=\"bad-value\""));
    folder.run("plan").refused(&["name a protocol or a device"]);
    folder.run("plan fpu16 ditel").refused(&["speaks only modbus-rtu"]);
}

#[test]
fn stats_go_by_interval_and_by_range() {
    let folder = Folder::new();
    let row = |time: f64, bytes: &[u8]| {
        format!("{time} {}\n", bytes.iter().map(|byte| format!("{byte:02X} ")).collect::<String>())
    };
    let [request, reply] = exchange(1, 0);
    let poll = |second: u32| {
        row(f64::from(second) * 2.0 + 0.5, &request)
            + &if (10..20).contains(&second) { String::new() } else { row(f64::from(second) * 2.0 + 0.55, &reply) }
    };
    folder.write(
        "bus.trace",
        "# bustap trace 1\n# line: 9600 8N1\n# timing: exact\n".to_owned() + &(0..30).map(poll).collect::<String>(),
    );
    let stats = |options: &str| -> Value {
        serde_json::from_str(&folder.run(&format!("stats bus.trace --format jsonl {options}")).succeeded().out).unwrap()
    };
    let intervals = stats("--every 20s")["intervals"].as_array().unwrap().clone();
    assert_eq!(intervals.iter().map(|row| row["timeouts"].as_u64().unwrap()).collect::<Vec<_>>(), [0, 10, 0]);
    assert_eq!(
        (stats("--from 40s")["faults"].as_u64(), stats("--from 10 --to 30s")["faults"].as_u64()),
        (Some(0), Some(5))
    );
    folder.run("stats bus.trace --from 02:00").refused(&["time of day"]);
    folder.run("stats bus.trace --from 1h").refused(&["no traffic"]);
}

#[test]
fn help_lists_only_the_options_that_a_command_uses() {
    let folder = Folder::new();
    assert!(!folder.run("ports --help").succeeded().out.contains("--baud"));
    assert!(folder.run("decode --help").succeeded().out.contains("--baud"));
    folder.run("rules --baud 9600").succeeded();
}

#[test]
fn a_long_log_is_printed_whole_and_in_order_whichever_threads_share_the_work() {
    let folder = Folder::new();
    let frames = (0..5000).flat_map(|register| exchange(1, register % 100)).collect::<Vec<_>>();
    let spell = |frame: &Vec<u8>| frame.iter().map(|byte| format!(" {byte:02X}")).collect::<String>();
    let lines =
        frames.iter().zip(["TX", "RX"].into_iter().cycle()).map(|(frame, way)| format!("{way}:{}\n", spell(frame)));
    folder.write("long.log", lines.collect::<String>());
    assert_eq!(bytes_of(&folder.decode("long.log")), frames.concat());
}

#[test]
fn marks_reach_the_report_and_faulty_notes_cost_only_a_warning() {
    let folder = Folder::new();
    folder.write("demo.trace.notes", "[[mark]]\nseconds = 2.5\nnote = \"<pump>\"\n");
    folder.run("check demo.trace --report a.html").succeeded();
    assert!(folder.read("a.html").contains("&lt;pump&gt;"));
    folder.write("demo.trace.notes", "[[mark]]\nseconds = nan\nnote = \"pump\"\n");
    assert!(folder.run("check demo.trace --report a.html").succeeded().err.contains("is at no time"));
}
