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
- id: slots
  domain: message
  optional: true
- id: view
  domain: message
- id: truth
  domain: message
  optional: true

templates:
  imports: from gnuradio import ambc
  make: |-
    ambc.live_view()
    ${gui_hint() % f'self.{id}.widget()'}

documentation: |-
  Shows a link: the spectrum, both channels, the reflection level and SNR over time, the soft bits or a switch's eye, packets, load and drops, and the diagnosis. Connect the view port of a Backscatter Receiver or a Protocol Receiver.

  In a simulation, also connect the receiver's slots, and the truth ports of each BD Modulator and the Channel Emulator. It then adds each BD's BER, and a lone BD's true channel.

file_format: 1
