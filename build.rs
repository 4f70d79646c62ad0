//! Gives the Windows program its icon, and a manifest that tells Windows 11 not to make a console for it.

fn main() -> std::io::Result<()> {
    println!("cargo::rerun-if-changed=packaging");
    if std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|system| system == "windows") {
        winresource::WindowsResource::new()
            .set_icon("packaging/bustap.ico")
            .set_manifest_file("packaging/bustap.manifest")
            .compile()?;
    }
    Ok(())
}
