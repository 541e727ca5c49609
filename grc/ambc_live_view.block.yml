id: ambc_live_view

label: Live View

category: '[Ambient Backscatter]'

flags: [python, need_qt_gui]

parameters:
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  default: ''
  hide: part

inputs:
- id: view
  domain: message
- id: slots
  domain: message
  optional: true
- id: truth
  domain: message
  optional: true

templates:
  imports: from gnuradio import ambc
  make: |-
    ambc.live_view()
    ${gui_hint() % f'self.{id}.widget()'}

documentation: |-
  Shows a link: the spectrum, both channels, the reflection level and SNR over time, the soft bits, packets, load and drops, and the diagnosis. Connect a Backscatter Receiver's view port.

  In a simulation, also connect the receiver's slots, and the truth ports of the BD Modulator and the Channel Emulator. It then adds the true channel and the BER.

file_format: 1
