//! The state of the window, and what each of the user's actions does to it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use eframe::egui::{self, Key, Modifiers, RichText, Ui};

use super::dialog::{Answer, Dialog, Purpose};
use super::job::Job;
use super::keeping::Keeper;
use super::learning::{self, Learning};
use super::look::{self, Colours};
use super::session::{Scratch, Session};
use super::settings::{Settings, Theme};
use super::start::StartScreen;
use super::viewer::{Tab, Viewer, progress};
use super::writing::{self, Written};
use super::{Action, Launch, Opening, toolbar};
use crate::analysis::hearing;
use crate::context::library::Library;
use crate::context::{Choices, Context};
use crate::format::{Input, ReadOptions};
use crate::source::demo;
use crate::support::files;
use crate::transaction::Severity;
use crate::wire::text::harmless;
use std::sync::atomic::{AtomicBool, Ordering};

pub enum Screen {
    Start(StartScreen),
    Capture(Box<Viewer>),
}

/// An action that would end an unsaved capture, and how far the question about that has got.
struct Held {
    action: Action,
    is_saving: bool,
}

pub struct App {
    pub screen: Screen,
    pub settings: Settings,
    /// Whether the system's file dialog is tried.
    pub native_dialogs: bool,
    library: Library,
    /// Where the library came from, beside the usual folder.
    plugins: Vec<PathBuf>,
    learning: Option<Learning>,
    choices: Choices,
    reading: ReadOptions,
    first_filter: String,
    keeper: Option<Keeper>,
    /// The open capture's own profiles are in `choices`; these were there before.
    before_capture: Option<Choices>,
    /// Where settings and unsaved captures are kept.
    folder: PathBuf,
    /// As last saved. `None` if the file could not be read, so that it is never overwritten.
    saved_settings: Option<Settings>,
    message: Option<(Severity, String)>,
    dialog: Option<Dialog>,
    writing: Option<Job<Written>>,
    held: Option<Held>,
    actions: Vec<Action>,
    is_quitting: bool,
    /// The system wants the program to end. An unsaved capture is then kept for the next start, with no question.
    pub signalled: Arc<AtomicBool>,
}

impl App {
    pub fn new(window: &egui::Context, launch: Launch, folder: PathBuf) -> Result<Self> {
        look::install(window);
        let loaded = Settings::load(&folder.join("settings.toml"));
        let mut settings = loaded.as_ref().cloned().unwrap_or_default();
        settings.baud = launch.reading.baud.map_or(settings.baud, |baud| baud.to_string());
        settings.mode = launch.reading.mode.map_or(settings.mode, |mode| mode.to_string());
        Ok(App {
            screen: Screen::Start(StartScreen::new(window, &folder.join("unsaved"))),
            settings,
            native_dialogs: true,
            library: Library::load(&launch.plugins)?,
            plugins: launch.plugins,
            learning: None,
            choices: launch.choices,
            reading: launch.reading,
            first_filter: launch.filter,
            keeper: None,
            before_capture: None,
            folder,
            message: loaded.as_ref().err().map(|error| {
                (
                    Severity::Warning,
                    format!("{error:#}. The settings are left as they are, and changes will not be remembered."),
                )
            }),
            saved_settings: loaded.ok(),
            dialog: None,
            writing: None,
            held: None,
            actions: match launch.opening {
                Opening::StartScreen => Vec::new(),
                Opening::Demo => vec![Action::Demo],
                Opening::File(input) => vec![Action::Read(input)],
            },
            is_quitting: false,
            signalled: Arc::default(),
        })
    }

    pub fn viewer(&mut self) -> Option<&mut Viewer> {
        if let Screen::Capture(viewer) = &mut self.screen { Some(viewer) } else { None }
    }

    pub fn show(&mut self, ui: &mut Ui) {
        let window = ui.ctx().clone();
        window.set_theme(match self.settings.theme {
            Theme::System => egui::ThemePreference::System,
            Theme::Light => egui::ThemePreference::Light,
            Theme::Dark => egui::ThemePreference::Dark,
        });
        self.take_input(&window);
        let outcome = self.poll(&window);
        self.report(outcome);
        for action in std::mem::take(&mut self.actions) {
            let outcome = self.act(&window, action);
            self.report(outcome);
        }

        let bar = egui::Frame::side_top_panel(ui.style()).inner_margin(egui::Margin::symmetric(8, 6));
        let viewer = if let Screen::Capture(viewer) = &mut self.screen { Some(&mut **viewer) } else { None };
        egui::Panel::top("toolbar")
            .frame(bar)
            .show(ui, |ui| toolbar::show(ui, viewer, &mut self.settings, &mut self.actions));
        if self.message.is_some() {
            egui::Panel::top("message").frame(bar.fill(Colours::of(ui).stripe)).show(ui, |ui| self.banner(ui));
        }
        match &mut self.screen {
            Screen::Start(start) => {
                egui::CentralPanel::default()
                    .show(ui, |ui| start.show(ui, &mut self.settings, &self.library, &self.choices, &mut self.actions));
            }
            Screen::Capture(viewer) => {
                egui::Panel::bottom("status").show(ui, |ui| {
                    ui.horizontal(|ui| match &self.writing {
                        Some(job) => progress(ui, "Writing", job),
                        None => viewer.status(ui),
                    })
                });
                viewer.show(ui, self.settings.time, &self.library, &self.choices, &mut self.actions);
            }
        }
        self.ask_about_unsaved(&window);
        let outcome = self.offer_lesson(&window);
        self.report(outcome);
        if !self.actions.is_empty() {
            window.request_repaint();
        }
        let outcome = self.keep_notes(&window).and_then(|()| self.remember_settings(&window));
        self.report(outcome);
    }

    fn report(&mut self, outcome: Result<()>) {
        if let Err(error) = outcome {
            self.message = Some((Severity::Error, format!("{error:#}")));
        }
    }

    fn banner(&mut self, ui: &mut Ui) {
        let Some((severity, text)) = self.message.clone() else { return };
        ui.horizontal_top(|ui| {
            self.message.take_if(|_| ui.button("Dismiss").clicked());
            ui.horizontal_wrapped(|ui| {
                look::sign(ui, severity);
                ui.label(RichText::new(harmless(&text)).color(if severity == Severity::Note {
                    Colours::of(ui).text
                } else {
                    Colours::of(ui).severity(severity)
                }));
            });
        });
    }

    fn take_input(&mut self, window: &egui::Context) {
        let (is_typing, can_save) =
            (window.text_edit_focused(), self.viewer().is_some_and(|viewer| viewer.session.scratch.is_some()));
        window.input_mut(|input| {
            let dropped: Vec<_> = input.raw.dropped_files.iter().map(|file| file.path().to_owned()).collect();
            self.actions.extend((!dropped.is_empty()).then_some(Action::Open(dropped)));
            for event in input.events.iter().filter(|_| !is_typing) {
                if let egui::Event::Paste(text) = event {
                    self.actions.push(Action::Read(Input::memory("Pasted text", text.as_bytes())));
                }
            }
            self.actions.extend(input.consume_key(Modifiers::COMMAND, Key::O).then_some(Action::Ask(Purpose::Open)));
            self.actions.extend(
                (can_save && input.consume_key(Modifiers::COMMAND, Key::S))
                    .then_some(Action::Ask(Purpose::SaveRecording)),
            );
        });
        if window.input(|input| input.viewport().close_requested())
            && !self.is_quitting
            && !self.signalled.load(Ordering::Relaxed)
        {
            window.send_viewport_cmd(egui::ViewportCommand::CancelClose);
            self.actions.push(Action::Quit);
        }
    }

    /// Collects what the jobs and the file dialog have come to.
    fn poll(&mut self, window: &egui::Context) -> Result<()> {
        match self.dialog.as_mut().map(|dialog| (dialog.show(window), dialog.purpose.clone())) {
            None | Some((Answer::Pending, _)) => {}
            Some((Answer::Cancelled, _)) => (self.dialog, self.held) = (None, None),
            Some((Answer::Chosen(path), purpose)) => {
                self.dialog = None;
                self.use_file(window, purpose, path).inspect_err(|_| self.held = None)?;
            }
        }
        if let Some(outcome) =
            self.writing.as_mut().map(Job::poll).filter(|_| self.writing.as_ref().is_some_and(|job| !job.is_running()))
        {
            let held = self.held.take_if(|held| held.is_saving);
            self.writing = None;
            if let Some(Written { path, recording_length }) = outcome.transpose()? {
                if let Some(scratch) = self
                    .viewer()
                    .and_then(|viewer| viewer.session.scratch.as_mut())
                    .filter(|_| recording_length.is_some())
                {
                    scratch.saved = recording_length;
                    self.settings.remember(&path);
                    if let Some(keeper) = &mut self.keeper {
                        keeper.captures.push(path.clone());
                        keeper.write()?;
                    }
                }
                self.message = Some((Severity::Note, format!("Wrote {}.", path.display())));
                self.actions.extend(held.map(|held| held.action));
            }
        }
        let Some(viewer) = self.viewer() else { return Ok(()) };
        viewer.rows.filtering().and_then(Job::poll).transpose()?;
        viewer.answer.follow(window, &viewer.rows)?;
        let outcome = viewer.session.poll(window);
        if !Arc::ptr_eq(&viewer.rows.analysis, &viewer.session.analysis) {
            viewer.renew();
        }
        // With nothing to show, the start screen is where the user can put the trouble right.
        let is_empty = viewer.session.analysis.overview().bytes == 0
            && viewer.session.scratch.as_ref().is_none_or(|scratch| !scratch.path.exists());
        if outcome.is_err() && is_empty {
            self.leave(window);
        }
        outcome
    }

    fn use_file(&mut self, window: &egui::Context, purpose: Purpose, path: PathBuf) -> Result<()> {
        match (purpose, &self.screen) {
            (Purpose::Open, _) => self.actions.push(Action::Open(vec![path])),
            (Purpose::Profile(address), _) => {
                self.actions.push(Action::Choose(self.choices.with_profile(&address, Some(path.display().to_string()))))
            }
            (purpose, Screen::Capture(viewer)) => {
                self.writing = Some(writing::start(window, viewer, &self.choices, purpose, path)?)
            }
            (_, Screen::Start(_)) => {}
        }
        Ok(())
    }

    fn act(&mut self, window: &egui::Context, action: Action) -> Result<()> {
        let ends_capture =
            matches!(action, Action::Read(_) | Action::Demo | Action::Listen(_) | Action::Close | Action::Quit);
        if ends_capture && self.viewer().is_some_and(|viewer| viewer.session.is_unsaved()) {
            self.held = Some(Held { action, is_saving: false });
            return Ok(());
        }
        if ends_capture {
            self.leave(window);
            self.message.take_if(|(severity, _)| *severity != Severity::Warning);
        }
        match action {
            Action::Open(paths) => return self.act(window, Action::Read(Input::resolve(&paths)?)),
            Action::Read(input) => {
                let path = input.only_path().map(PathBuf::from);
                let context = self.recall(path.as_deref(), &input)?;
                let mut session = Session::open(window, input, self.reading.clone(), context, false)?;
                match path {
                    Some(path) if path.starts_with(self.folder.join("unsaved")) => {
                        session.scratch = Some(Scratch { path, saved: None })
                    }
                    path => path.iter().for_each(|path| self.settings.remember(path)),
                }
                self.enter(session);
            }
            Action::Demo => {
                self.before_capture = Some(std::mem::replace(
                    &mut self.choices,
                    Choices { devices: demo::devices(), ..Choices::default() },
                ));
                self.enter(Session::open(window, demo::input(), ReadOptions::default(), self.context()?, true)?);
            }
            Action::Listen(plan) => {
                let plan = crate::source::Plan { latency: self.reading.latency, ..plan };
                let session = Session::listen(window, plan, &self.folder.join("unsaved"), self.context()?)?;
                self.keeper =
                    session.scratch.as_ref().and_then(|scratch| Keeper::open(&scratch.path, &self.folder).ok());
                self.enter(session);
            }
            Action::Close => {}
            Action::Quit => {
                self.is_quitting = true;
                window.send_viewport_cmd(egui::ViewportCommand::Close);
            }
            Action::Ask(_) if self.dialog.is_some() => {}
            Action::Ask(_) if self.writing.is_some() => {
                anyhow::bail!("another file is still being written; wait for it, or cancel it")
            }
            Action::Ask(purpose) => self.dialog = Some(Dialog::new(window, purpose, self.native_dialogs)),
            Action::Choose(choices) => {
                let context = Arc::new(match self.viewer().and_then(|viewer| viewer.session.input().ok()) {
                    Some(input) => hearing::context(&self.library, &choices, &input, &self.reading)?,
                    None => Context::new(&self.library, &choices)?,
                });
                self.choices = choices;
                if let Some(viewer) = self.viewer() {
                    viewer.session.decode_again(window, context)?;
                    viewer.renew();
                }
            }
            Action::Learn => {
                self.learning = self.viewer().map(|viewer| Learning::start(window, &viewer.session)).transpose()?
            }
            Action::ShowMatching(filter) => self.show_rows(window, filter, None),
            Action::ShowRow(row) => self.show_rows(window, String::new(), Some(row)),
            Action::Report(error) => return Err(error),
        }
        window.request_repaint();
        Ok(())
    }

    fn context(&self) -> Result<Arc<Context>> {
        Context::new(&self.library, &self.choices).map(Arc::new)
    }

    /// Brings back what was noted about a capture. Notes that no longer work never keep it from opening.
    fn recall(&mut self, path: Option<&Path>, input: &Input) -> Result<Arc<Context>> {
        let mut warn = |error: anyhow::Error| {
            self.message = Some((Severity::Warning, format!("{error:#}. The capture opens without it.")))
        };
        self.keeper = path.and_then(|path| Keeper::open(path, &self.folder).map_err(&mut warn).ok());
        let hear = |choices: &Choices| hearing::context(&self.library, choices, input, &self.reading);
        if let Some(recalled) = self.keeper.as_ref().map(|keeper| keeper.choices(&self.choices)) {
            match hear(&recalled) {
                Ok(context) => {
                    self.before_capture = Some(std::mem::replace(&mut self.choices, recalled));
                    return Ok(Arc::new(context));
                }
                Err(error) => {
                    let context = hear(&self.choices)?;
                    warn(error);
                    // Keeping them now would write over the profiles and names that did not load.
                    self.keeper = None;
                    return Ok(Arc::new(context));
                }
            }
        }
        hear(&self.choices).map(Arc::new)
    }

    fn enter(&mut self, session: Session) {
        let kept = self.keeper.as_ref().map(|keeper| keeper.kept.clone()).unwrap_or_default();
        let filter = Some(std::mem::take(&mut self.first_filter)).filter(|given| !given.is_empty());
        let mut viewer = Viewer::new(session, filter.unwrap_or(kept.filter));
        viewer.marks.list = kept.marks;
        self.screen = Screen::Capture(Box::new(viewer));
    }

    fn keep_notes(&mut self, window: &egui::Context) -> Result<()> {
        match (&mut self.keeper, &self.screen) {
            (Some(keeper), Screen::Capture(viewer)) if !window.text_edit_focused() => {
                keeper.keep(&self.choices, &viewer.filter_bar.text, &viewer.marks.list)
            }
            _ => Ok(()),
        }
    }

    /// Ends the open capture, whose recording has been saved or is not wanted.
    fn leave(&mut self, window: &egui::Context) {
        if let (Some(mut keeper), Screen::Capture(viewer)) = (self.keeper.take(), &self.screen) {
            let outcome = keeper.keep(&self.choices, &viewer.filter_bar.text, &viewer.marks.list);
            self.report(outcome);
        }
        self.choices.names.clear();
        if let Some(viewer) = self.viewer() {
            viewer.session.discard();
            self.screen = Screen::Start(StartScreen::new(window, &self.folder.join("unsaved")));
        }
        if let Some(choices) = self.before_capture.take() {
            self.choices = choices;
        }
    }

    fn show_rows(&mut self, window: &egui::Context, filter: String, row: Option<usize>) {
        let Some(viewer) = self.viewer() else { return };
        (viewer.tab, viewer.filter_bar.text, viewer.filter_bar.faults_only) = (Tab::Transactions, filter, false);
        viewer.filter_bar.apply(window, &mut viewer.rows);
        row.into_iter().for_each(|row| viewer.rows.select(row));
    }

    fn offer_lesson(&mut self, window: &egui::Context) -> Result<()> {
        let Some(mut learning) = self.learning.take() else { return Ok(()) };
        let folder = self.folder.join("plugins");
        let name = (1..)
            .map(|number| format!("learned-{number}"))
            .find(|name| !folder.join(name).with_extension("toml").exists())
            .unwrap_or_default();
        match learning.show(window, &name)? {
            learning::Answer::Pending => self.learning = Some(learning),
            learning::Answer::Closed => {}
            learning::Answer::Use(plugin) => {
                let path = folder.join(name).with_extension("toml");
                files::write_in_new_folder(&path, plugin.as_bytes())?;
                self.message = Some((Severity::Note, format!("Wrote {}. It is loaded from now on.", path.display())));
                self.plugins.push(path);
                self.library = Library::load(&self.plugins)?;
                self.actions.push(Action::Choose(Choices { protocols: Vec::new(), ..self.choices.clone() }));
            }
        }
        Ok(())
    }

    fn ask_about_unsaved(&mut self, window: &egui::Context) {
        if self.held.as_ref().is_none_or(|held| held.is_saving) {
            return;
        }
        let (mut save, mut discard, mut cancel) = (false, false, false);
        let modal = egui::Modal::new(egui::Id::unique("unsaved")).show(window, |ui| {
            ui.heading("This capture has not been saved");
            ui.label("What was heard cannot be heard again.");
            ui.add_space(6.0);
            ui.horizontal(|ui| {
                [save, discard, cancel] =
                    ["Save it…", "Discard it", "Keep it open"].map(|label| ui.button(label).clicked())
            });
        });
        if save {
            // Otherwise more would be heard while it is being saved.
            self.viewer().into_iter().for_each(|viewer| viewer.session.stop());
            self.held.iter_mut().for_each(|held| held.is_saving = true);
            self.actions.push(Action::Ask(Purpose::SaveRecording));
        } else if discard {
            self.leave(window);
            self.actions.extend(self.held.take().map(|held| held.action));
        } else if cancel || modal.should_close() {
            self.held = None;
        }
    }

    fn remember_settings(&mut self, window: &egui::Context) -> Result<()> {
        if self.is_quitting {
            self.settings.window = (window.content_rect().size() * window.zoom_factor()).into();
        }
        let is_due =
            |saved: &&mut Settings| **saved != self.settings && (self.is_quitting || !window.text_edit_focused());
        let Some(saved) = self.saved_settings.as_mut().filter(is_due) else { return Ok(()) };
        saved.clone_from(&self.settings);
        self.settings.save(&self.folder.join("settings.toml"))
    }
}
