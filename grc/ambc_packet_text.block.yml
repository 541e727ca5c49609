id: ambc_packet_text

label: Packet Text

category: '[Ambient Backscatter]'

flags: [python]

parameters:
- id: show
  label: Show in
  dtype: enum
  default: console
  options: [console, window]
  option_labels: [Console, Window]
- id: duplicates
  label: Duplicates
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  default: ''
  hide: ${ 'part' if show == 'window' else 'all' }

inputs:
- id: packets
  domain: message

asserts:
- ${ show != 'window' or 'ambc' not in globals() or ambc._companion.check_window(globals()) }

templates:
  imports: from gnuradio import ambc
  make: |-
    ambc.packet_text(duplicates=${duplicates})
    % if show == 'window':
    ${gui_hint() % f'self.{id}.widget()'}
    % endif

documentation: |-
  Shows packets as lines of plain text, with control characters escaped.

  Show in: a window needs a QT GUI flowgraph.
  Duplicates: whether to show the repeats of a packet too.

file_format: 1
