//! Register maps as vendors, spreadsheets and other programs give them.

use std::io::{Cursor, Write};
use std::sync::Arc;

use super::{Map, MapOption, Settings};
use crate::context::Context;
use crate::device::{Profile, Source, Witness};
use crate::testing::frames::rtu;
use crate::testing::{Bus, Decoded, LIBRARY, View, analyse, choices};

const BOTH: [&str; 2] = ["Température -12.3 °C", "Voltage 230.5 V"];

/// Holding registers 28 to 30 are read.
fn usual() -> Bus {
    Bus::new("9600 8N1").exchange(rtu("05 03 001C 0003"), rtu("05 03 06 FF85 4366 8000"))
}

fn open(file: impl AsRef<[u8]>, bus: &Bus, options: &str) -> Result<Map, String> {
    let mut witness = Witness::default();
    bus.decode("auto").transactions.iter().for_each(|transaction| witness.add(transaction, 0));
    let options: Vec<MapOption> = options.split_whitespace().map(|option| option.parse().unwrap()).collect();
    Map::read("map.csv", file.as_ref(), &Settings::for_device("5", &options), witness.everyone())
        .map_err(|error| format!("{error:#}"))
}

fn decoded(profile: Profile, bus: &Bus) -> Decoded {
    let context =
        Context { devices: vec![("5".to_owned(), profile)], ..Context::new(&LIBRARY, &choices("auto")).unwrap() };
    analyse(&bus.events(View::Exact), &Arc::new(context))
}

#[track_caller]
fn assert_values(file: impl AsRef<[u8]>, bus: &Bus, options: &str, values: &[&str]) -> Map {
    let shown = String::from_utf8_lossy(file.as_ref()).into_owned();
    let map = open(file, bus, options).unwrap_or_else(|error| panic!("{error}\n{shown}"));
    assert_eq!(
        decoded(map.profile(None).unwrap(), bus).values(),
        values,
        "{shown}\n{:?}",
        Vec::from_iter(map.notices())
    );
    let saved = Profile::build(&[&Source::parse("saved", &map.to_toml().unwrap()).unwrap()]).unwrap();
    assert_eq!(decoded(saved, bus).values(), values, "saved from {shown}");
    map
}

#[test]
fn many_layouts_give_the_same_values() {
    let plain = "Address,Name,Type,Scale,Unit\n28,Température,int16,0.1,°C\n29,Voltage,float32,,V\n";
    let utf16: Vec<u8> =
        format!("\u{FEFF}{}", plain.replace(',', "\t")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let encoded = [
        utf16,
        encoding_rs::WINDOWS_1252.encode(plain).0.to_vec(),
        [b"Acme \xAE\n", plain.as_bytes()].concat(),
        plain.replace('\n', "\r").into_bytes(),
    ];
    let written = [
        plain,
        "Acme meter;;;;\nModbus map v2;;;;\n\nREGISTER;DESCRIPTION;DATA TYPE;FACTOR;UNITS\nMeasurements;;;;\n40029;Température;S16;0,1;°C\n;;;;\n40030-40031;Voltage;REAL;1;V",
        "Name,Reg. No.,Modbus No.,Format,Divisor,Unit,R/W\nTempérature,0x1C,400029,signed 16 bit,10,°C,R\nVoltage,0x1D,400030,IEEE 754 float,-,V,read only",
        "Address (hex)|Parameter|Type|Multiplier|Unit\n001C|Température|INT|x0.1|°C\n001D|Voltage|FLOAT ABCD||V",
        "table,offset,name,data type,scale,unit\nholding,28,Température,i16,1/10,°C\ninput,28,Other,u16,,\nholding,29,\"Voltage\",f32,,V",
        "Address (1-based),Name,Type,Decimals,Unit\n29,Température,short,1,°C\n30,Voltage,single,2,V",
        "0x1C;Température;>h;0,1°C\n0x1D;Voltage;>f;V",
        "Modbus,Signal,Size of,Eng.\nRegister,,variable,unit\n28,Température,s16,1/10 °C\n29,Voltage,FP32,V",
        "group-name,Information,Title,register,address,Bytes,Type,Gain,Range,unit\na,x,Température,29,28,2,signed,10,-40.0 to 99.9,°C\na,y,Voltage,30,29,4,float,1,,V",
        "Input registers,,,\nAddr,Name,Type,Unit\n28,Other,u16,\nHolding registers,,,\n28,Température,s16,°C/10\n29,Voltage,float,V",
        "Name,Address,Type,Scalefactor,unit\nTempérature,28,int16,10,°C\nVoltage,29,float,1,V\nPower,31,int16,0.1,W",
        "Title,Register,Division factor,Unit,Size,Type\nTempérature,28,10,°C,2,\nVoltage,29,1,V,4,float",
        "device,meter,5\npoll,holding_register,28,3,BE_BE\nref,Température,28,int16,r,°C,0.1\nref,Voltage,0x1D,float32,r,V",
        "modbus:\n- sensors:\n  - &t {name: Température, slave: 5, address: 28, scale: 0.1, unit_of_measurement: °C}\n  - <<: *t\n    name: Voltage\n    address: 29\n    data_type: float32\n    scale: 1\n    unit_of_measurement: V",
        "substitutions: {v: Voltage}\nmodbus_controller:\n- {id: m, address: 0x5}\nsensor:\n- platform: modbus_controller\n  name: Température\n  address: 28\n  value_type: S_WORD\n  unit_of_measurement: °C\n  filters:\n  - multiply: 0.1\n- {platform: modbus_controller, name: '${v}', address: 28, offset: 2, value_type: FP32, unit_of_measurement: V}",
    ];
    for map in encoded.iter().map(Vec::as_slice).chain(written.map(str::as_bytes)) {
        assert_eq!(assert_values(map, &usual(), "", &BOTH).warnings, [""; 0]);
    }
}

#[test]
fn the_capture_settles_how_addresses_are_numbered() {
    for (first, second, wire) in [
        ("0028", "0029", 0x28),
        ("0028", "0029", 28),
        ("29", "30", 28),
        ("40029", "40030", 40029),
        ("40029", "40030", 40028),
        ("40029", "40030", 29),
    ] {
        let bus = Bus::new("9600 8N1").exchange(rtu(&format!("05 03 {wire:04X} 0003")), rtu("05 03 06 FF85 4366 8000"));
        assert_values(
            format!("Address,Name,Type,Unit\n{first},Température,s16,0.1°C\n{second},Voltage,f32,V"),
            &bus,
            "",
            &BOTH,
        );
    }
    let error = open("Address,Name\n0028,A\n0029,B", &Bus::new("9600 8N1"), "").err().unwrap();
    assert!(error.contains("0028 could be hex or decimal; give --map addresses=hex"), "{error}");
}

#[test]
fn a_value_in_doubt_is_shown_raw_with_the_option_that_settles_it() {
    let bus = Bus::new("9600 8N1").exchange(rtu("05 03 001C 0001"), rtu("05 03 02 FF85"));
    for (map, raw, option) in [
        ("Address,Name,Type,Gain,Unit\n28,Current,s16,10,A", "Current -123", "factor=divides"),
        ("Address,Name,Scale,Unit\n28,Current,0.1,A", "Current 65413", "type=i16"),
    ] {
        assert!(assert_values(map, &bus, "", &[raw]).warnings[0].contains(&format!("--map {option}")));
        assert_values(map, &bus, option, &["Current -12.3 A"]);
    }
    for map in [
        "Address,Name,Type,Unit,Notes\n28,Current,s16,A,in tenths",
        "Address,Name,Type,Unit,Scale\n28,Current,s16,A,A_SF",
        "Address,Name,Type,Unit\n28,Current,s16,A x 10",
    ] {
        assert_eq!(assert_values(map, &bus, "", &["Current -123"]).warnings.len(), 1);
    }
    assert!(
        assert_values("Address,Name,Data type,Unit\n28,Current,2,A", &bus, "", &["Current 65413"]).warnings[0]
            .contains("own codes")
    );
    assert_values("Address,Name,Type,Kilo\n28,Current,s16,amps", &bus, "D=unit", &["Current -123 amps"]);
}

#[test]
fn the_capture_shows_untyped_floats_and_their_word_order() {
    let bus = Bus::new("9600 8N1").exchange(rtu("05 04 0000 0004"), rtu("05 04 08 8000 4366 0000 4248"));
    assert_values("Address,Name,Unit\n0,U,V\n2,f,Hz\n4,I,A\n6,P,W", &bus, "", &["U 230.5 V", "f 50 Hz"]);
}

#[test]
fn odd_rows_cost_only_themselves_and_rows_may_share_a_register() {
    let map = "Address,Name,Type\n28,Heating,s16\n28,Cooling,s16\n\n29.b1,Door open,\n29.b0,Lamp,\nTBD1,Later,u16\n30,Hours,quad";
    let warnings = assert_values(
        map,
        &usual(),
        "",
        &["Heating / Cooling -123", "Status bits 17254 (Door open)", "holding:30 32768"],
    )
    .warnings;
    assert!(
        warnings.len() == 2 && warnings[0].starts_with("line 7 is left out") && warnings[1].contains("`quad`"),
        "{warnings:?}"
    );
}

#[test]
fn a_register_of_two_bytes_and_a_long_value_that_looks_swapped_stay_raw() {
    let bus = Bus::new("9600 8N1").exchange(rtu("05 03 001C 0003"), rtu("05 03 06 181E 3039 0000"));
    let map = "Address,Name,Type,Unit\n28,Volts,byte,V\n28.b8,Amps,byte,A\n29,Energy,u32,0.1kWh";
    assert_eq!(assert_values(map, &bus, "", &["Volts / Amps 6174", "Energy 12345", "holding:30 0"]).warnings.len(), 2);
}

#[test]
fn what_only_a_remark_explains_stays_raw() {
    let bus = Bus::new("9600 8N1").exchange(rtu("05 03 001C 0001"), rtu("05 03 02 04E2"));
    for remark in ["offset 1000", "(value - 1000)", "1000 = 0 °C", "high byte: inside; low byte: outside"] {
        let map = format!("Address,Name,Type,Unit,Note\n28,Heat,u16,0.1°C,{remark}");
        assert_eq!(assert_values(map, &bus, "", &["Heat 1250"]).warnings.len(), 1, "{remark}");
    }
    assert_values("Address,Name,Type,Unit,Range\n28,Heat,u16,°C,0~2000 (x0.1)", &bus, "", &["Heat 1250"]);
    assert_values("Address,Name,Type,Unit\n28,Offset 1,u16,0.1°C", &bus, "", &["Offset 1 125 °C"]);
}

#[test]
fn a_file_may_hold_several_tables_and_give_last_addresses() {
    let tables = "Address,Name,Type,Unit\n28,Température,s16,0.1°C\n\nHolding registers\nName,Unit,Register,Format\nVoltage,V,29,float";
    assert_values(tables, &usual(), "", &BOTH);
    assert_values(
        "addr,addr_end,name,type\n28,29,Count,unsigned\n30,,Mode,unsigned",
        &usual(),
        "",
        &["Count 4286923622", "Mode 32768"],
    );
}

#[test]
fn halves_are_joined_and_a_scale_that_only_the_limits_hint_at_is_doubted() {
    let bus = Bus::new("9600 8N1").exchange(rtu("05 04 001C 0003"), rtu("05 04 06 0012 D687 0024"));
    let halves = "Address,Name,Unit\n28,VolumeHI,0.001 l\n29,VolumeLO,\n30,Day,BCD";
    assert_values(halves, &bus, "", &["VolumeHI / VolumeLO 1234.567 l", "Day 24"]);
    let limits = "Type,Address,Name,Unit,Min,Max\nAnalog,28,Flow,°C,,\nAnalog,30,Brine,bar,0.2,9.5";
    assert_eq!(assert_values(limits, &bus, "", &["Flow 18", "input:29 54919", "Brine 36"]).warnings.len(), 1);
    let listed = "id,modbus_address,name,type\n1,\"[28, 29]\",Total,u32\n2,30,Door,bool (bit 2)";
    assert_values(listed, &bus, "", &["Total 1234567", "Status bits 36 (Door)"]);
}

#[test]
fn terse_headings_are_read_and_an_absurd_value_is_doubted() {
    let terse = "reg_type,address,name,data_type,res,unit\nh,28,Température,S16,1/10,°C\nh,29,Voltage,F32,1,V";
    assert_values(terse, &usual(), "", &BOTH);
    let bus = Bus::new("9600 8N1").exchange(rtu("05 03 001C 0003"), rtu("05 03 06 0560 E240 0001"));
    let map = "Address,Name,Type,Unit\n28,Room,s16,°C\n29,Energy,u32,0.1kWh";
    assert_eq!(assert_values(map, &bus, "", &["Room 1376", "Energy 57920", "holding:30 1"]).warnings.len(), 2);
}

fn ods(rows: &str) -> Vec<u8> {
    let content = format!(
        "<office:document-content><table:table table:name='Map'>{rows}</table:table></office:document-content>"
    );
    zipped(&[
        ("mimetype", "application/vnd.oasis.opendocument.spreadsheet"),
        ("META-INF/manifest.xml", "<a/>"),
        ("content.xml", &content),
    ])
}

#[test]
fn a_merged_cell_of_an_ods_workbook_counts_in_each_of_its_rows() {
    let cell = |text: &str| {
        let span = if text == "0.1V" { "table:number-rows-spanned='2'" } else { "" };
        format!("<table:table-cell office:value-type='string' {span}><text:p>{text}</text:p></table:table-cell>")
    };
    let row =
        |cells: &str| format!("<table:table-row>{}</table:table-row>", cells.split(',').map(cell).collect::<String>());
    let book = ods(&["Address,Name,Type,Unit", "28,U1,s16,0.1V", "29,U2,s16"].map(row).concat());
    assert_values(book, &usual(), "", &["U1 -12.3 V", "U2 1725.4 V", "holding:30 32768"]);
}

#[test]
fn a_scale_or_a_width_that_only_the_layout_shows_leaves_the_value_raw() {
    let sheets = [
        "Address,Name,Type,Raw min,Raw max,Min,Max,Unit\n29,Gas,uint16,0,50000,0,5000,ppm\n",
        "Address,Name,Type,Unit\n29,Room,int16,Temperature * 10 (°C)\n",
        "Address,Name,Multiplier,Unit\n29,Power,0.1,kW\n30,Power,0.1,kW\n",
    ];
    for sheet in sheets {
        let map = open(sheet, &usual(), "").unwrap();
        assert!(map.notices().any(|notice| notice.contains("raw")), "{sheet}");
        assert!(decoded(map.profile(None).unwrap(), &usual()).values()[1].ends_with(" 17254"), "{sheet}");
    }
}

#[test]
fn limits_in_doubt_raise_no_finding() {
    let bus = Bus::new("9600 8N1").exchange(rtu("05 06 001E 00D7"), rtu("05 06 001E 00D7"));
    let faults = |options| {
        decoded(
            open("Address,Name,Divisor,Min,Max\n30,Target,10,50,350", &bus, options).unwrap().profile(None).unwrap(),
            &bus,
        )
        .faults()
    };
    assert_eq!(
        [faults(""), faults("limits=raw"), faults("limits=scaled")],
        [vec![], vec![], vec!["out-of-range:master"]]
    );
}

fn zipped(files: &[(&str, &str)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in files {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(content.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// openpyxl, xlwt and odfpy wrote these synthetic ones: a cover sheet, and one with a merged title and a header of two rows.
#[test]
fn workbooks_are_read() {
    for book in [
        &include_bytes!("../../../tests/maps/meter.xlsx")[..],
        include_bytes!("../../../tests/maps/meter.xls"),
        include_bytes!("../../../tests/maps/meter.ods"),
    ] {
        assert_values(book, &usual(), "", &BOTH);
    }
}

#[test]
fn other_files_are_named_and_limits_are_kept() {
    let aliases = (1..30).fold("address: 1\na0: &a0 [x, x]\n".to_owned(), |text, level| {
        text + &format!("a{level}: &a{level} [*a{0}, *a{0}]\n", level - 1)
    });
    for (file, says) in [
        (b"poll,meter,1,0,8,input_register,1\nref,volts,0,r,float32LE".to_vec(), "modbus2mqtt"),
        (b"%PDF-1.7".to_vec(), "a PDF document"),
        (b"{\"registers\": []}".to_vec(), "JSON"),
        (b"Dear colleague,\nhere is the map.".to_vec(), "no registers were found"),
        (b"server:\n  address: 10.0.0.1\n".to_vec(), "neither Home Assistant"),
        (aliases.into_bytes(), "more than 1000000 nodes"),
        (format!("address: {}", "[".repeat(100)).into_bytes(), "nested more than 40"),
        (zipped(&[("word/document.xml", "")]), "no XLSX, XLS or ODS"),
        (
            ods(
                "<table:table-row table:number-rows-repeated='9000'><table:table-cell table:number-columns-repeated='9000' office:value-type='float'/></table:table-row>",
            ),
            "2000000 cells",
        ),
        (zipped(&[("xl/workbook.xml", &" ".repeat(65 << 20))]), "64 MiB"),
    ] {
        let error = open(file, &usual(), "").err().expect(says);
        assert!(error.starts_with("map.csv: ") && error.contains(says), "{error}");
    }
}
