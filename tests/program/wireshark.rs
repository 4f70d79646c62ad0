//! What tshark, with no preferences set, makes of exports and of the extcap. Run with `cargo test -- --ignored`.

use std::os::unix::process::CommandExt;

use crate::pty::Pty;
use crate::run::{Folder, Outcome, PROGRAM, Running, eventually, exchange};

fn fields(folder: &Folder, arguments: &str, names: &str) -> Vec<String> {
    let mut tshark = folder.command("tshark");
    tshark.args(arguments.split(' ')).args(["-T", "fields", "-E", "separator=|"]);
    tshark.args(names.split(' ').flat_map(|name| ["-e", name]));
    Outcome::of(&mut tshark).succeeded().out.lines().map(String::from).collect()
}

#[test]
#[ignore = "needs tshark"]
fn tshark_decodes_an_export() {
    let folder = Folder::new();
    let frames: usize = folder.decode("demo.trace").iter().map(|each| each["frames"].as_array().unwrap().len()).sum();
    for name in ["out.pcapng", "out.pcap"] {
        folder.run(&format!("export demo.trace -o {name}")).succeeded();
        let names = "mbtcp.unit_id modbus.func_code modbus.reference_num modbus.word_cnt modbus.regval_uint16";
        let rows = fields(&folder, &format!("-r {name}"), names);
        assert_eq!(rows.len(), frames);
        assert_eq!(rows[..2], ["5|3|24|5|", "5|3|||120,122,119,3,21"]);
        assert!(fields(&folder, &format!("-r {name} -Y _ws.malformed"), "frame.number").is_empty());
    }
    let damaged = fields(&folder, "-r out.pcapng -Y data.len==9", "data.data frame.comment");
    assert!(damaged[0].starts_with("07030408ed01f34e76|") && damaged[0].contains("bad-check"), "{damaged:?}");
}

#[test]
#[ignore = "needs tshark"]
fn tshark_agrees_on_every_crc_of_a_user0_export() {
    let folder = Folder::new();
    folder.run("export demo.trace -o out.pcap --link-type user0").succeeded();
    let options =
        r#"-r out.pcap -o mbrtu.crc_verification:TRUE -o uat:user_dlts:"User\x200\x20(DLT=147)","mbrtu","0","","0","""#;
    let verdicts = fields(&folder, options, "mbrtu.crc16.status");
    let transactions = folder.decode("demo.trace");
    let checks: Vec<_> =
        transactions.iter().flat_map(|each| each["frames"].as_array().unwrap()).map(|frame| &frame["check"]).collect();
    let count = |verdict: &str, check: &str| {
        (verdicts.iter().filter(|each| *each == verdict).count(), checks.iter().filter(|each| **each == check).count())
    };
    assert_eq!(count("0", "bad"), (2, 2));
    let (theirs, ours) = count("1", "ok");
    assert!(theirs == ours && ours > 100, "{theirs} and {ours}");
}

#[test]
#[ignore = "needs tshark"]
fn tshark_captures_through_the_extcap() {
    let (folder, mut pty) = (Folder::new(), Pty::new());
    std::fs::copy(PROGRAM, folder.path("bustap")).unwrap();
    let (mut install, mut tshark) = (folder.command("./bustap"), folder.command("tshark"));
    // Wireshark runs no personal extcap for root, so root lends the folder and the port to nobody.
    if rustix::process::geteuid().is_root() {
        const NOBODY: u32 = 65534;
        for path in [folder.path(""), pty.path.clone().into()] {
            std::os::unix::fs::chown(path, Some(NOBODY), None).unwrap();
        }
        install.uid(NOBODY).gid(NOBODY);
        tshark.uid(NOBODY).gid(NOBODY);
    }
    Outcome::of(install.args(["extcap", "install"])).succeeded();
    tshark.args(["-i", "bustap", "-o", &format!("extcap.bustap.port:{}", pty.path), "-c", "4", "-w", "live.pcapng"]);
    let mut running = Running::start(&mut tshark);
    eventually("four packets", || {
        std::thread::sleep(std::time::Duration::from_millis(200));
        pty.send(&exchange(5, 321).concat());
        running.child.try_wait().unwrap().is_some()
    });
    running.finish().succeeded();
    let rows = fields(&folder, "-r live.pcapng", "modbus.reference_num modbus.regval_uint16");
    assert!(rows.windows(2).any(|pair| pair == ["321|", "|321"]), "{rows:?}");
}

#[test]
#[ignore = "needs tshark"]
fn tshark_agrees_on_modbus_tcp() {
    let folder = Folder::new();
    let packets = [
        "I 0 00 01 00 00 00 06 07 03 00 0a 00 02",
        "I 0 00 02 00 00 00 06 08 04 00 14 00 01",
        "O 0 00 02 00 00 00 03 08 84 0b",
        "O 0 00 01 00 00 00 07 07 03 04 01 02 03 04",
    ];
    folder.write("packets.txt", packets.map(|packet| packet.replacen(" 0 ", "\n000000 ", 1) + "\n").concat());
    Outcome::of(folder.command("text2pcap").args(["-D", "-T", "49152,502", "packets.txt", "in.pcapng"])).succeeded();
    let names = "mbtcp.trans_id mbtcp.unit_id modbus.regval_uint16 modbus.exception_code";
    let theirs = fields(&folder, "-r in.pcapng", names);
    assert_eq!(theirs, ["1|7||", "2|8||", "2|8||11", "1|7|258,772|"]);
    let ours = folder.decode("in.pcapng");
    assert_eq!([&ours[0]["values"][1]["id"], &ours[0]["address"], &ours[1]["address"]], ["holding:11", "7", "8"]);
    assert!(
        ours[0]["values"][1]["value"] == 772 && ours[1]["findings"][0]["message"].to_string().contains("exception 11")
    );
    folder.run("export in.pcapng -o out.pcapng").succeeded();
    assert_eq!(fields(&folder, "-r out.pcapng", names), theirs);
}

/// The frames are from the standards' own examples.
#[test]
#[ignore = "needs tshark"]
fn tshark_decodes_exports_of_the_other_buses() {
    let folder = Folder::new();
    let dmx = format!("00! 00 07{}", " 00".repeat(30));
    for (line, frame, field, shown) in [
        ("38400", "55 FF 00 10 05 00 00 8C", "mstp.dst", "16"),
        ("9600", "05 64 05 C0 01 00 00 04 E9 21", "dnp3.src", "1024"),
        ("250000", &dmx, "frame.protocols", "exported_pdu:dmx:dmx_chan"),
    ] {
        let rows: String = (1..=4).map(|second| format!("{second}.0 {frame}\n")).collect();
        folder.write("bus.trace", format!("# bustap trace 1\n# line: {line} 8N1\n# timing: exact\n{rows}"));
        folder.run("export bus.trace -o out.pcapng").succeeded();
        assert_eq!(fields(&folder, "-r out.pcapng", field), [shown; 4]);
        let frames = |name| {
            folder
                .decode(name)
                .iter()
                .map(|row| (row["protocol"].clone(), row["frames"][0]["hex"].clone()))
                .collect::<Vec<_>>()
        };
        assert_eq!(frames("out.pcapng"), frames("bus.trace"));
    }
}
