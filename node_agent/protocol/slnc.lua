-- Wireshark dissector for slnc's frames: wireshark -X lua_script:$(slnc dissector) e9.pcap
local slnc = Proto("slnc", "Secure Linear Network Coding")

local HEADER_BYTES, MODULUS = 28, 4294967291
local KINDS = { [0] = "coded", "repair", "way back", "repair on the way back" }
local WEIGHTS = { 134217689, 16777213, 1048573, 251, 3, 65521 }

-- field, offset, length
local header = {
  { ProtoField.uint8("slnc.version", "Version"), 0, 1 },
  { ProtoField.uint8("slnc.kind", "Kind", base.DEC, KINDS, 0x03), 1, 1 },
  { ProtoField.uint8("slnc.rate", "Rate"), 2, 1 },
  { ProtoField.uint8("slnc.level", "Level"), 3, 1 },
  { ProtoField.uint32("slnc.plan", "Plan", base.HEX), 4, 4 },
  { ProtoField.uint32("slnc.emulation", "Emulation", base.HEX), 8, 4 },
  { ProtoField.uint32("slnc.run", "Run of the sender"), 12, 4 },
  { ProtoField.uint32("slnc.check", "Header check", base.HEX), 24, 4 },
}
local of_repair = {
  { ProtoField.uint64("slnc.repair.first", "First generation of the group"), 16, 6 },
  { ProtoField.uint8("slnc.repair.size", "Frames in the group"), 22, 1 },
  { ProtoField.uint8("slnc.repair.number", "Repair number"), 23, 1 },
}
local sink = ProtoField.uint16("slnc.sink", "Answering sink", base.DEC, nil, 0xFFF0)
local symbols = ProtoField.bytes("slnc.symbols", "Coded symbols")
local generation = ProtoField.uint64("slnc.generation", "Generation")
local lane_count = ProtoField.uint8("slnc.lanes", "Lanes of the link")
local lane = ProtoField.uint8("slnc.lane", "Lane, from 0")
local coefficient = ProtoField.uint16("slnc.coefficient", "Coefficient")
local fields = { sink, symbols, generation, lane_count, lane, coefficient }
for _, entries in ipairs({ header, of_repair }) do
  for _, entry in ipairs(entries) do fields[#fields + 1] = entry[1] end
end
slnc.fields = fields

local function fault(name, text)
  return ProtoExpert.new("slnc." .. name, text, expert.group.MALFORMED, expert.severity.ERROR)
end
local truncated = fault("truncated", "Shorter than the header")
local unknown_version = fault("unknown_version", "Unknown version")
local bad_header = fault("bad_header", "The header check fails")
slnc.experts = { truncated, unknown_version, bad_header }

-- Half a word at a time, so that every product is exact in a Lua number.
local function header_check(frame)
  local sum = 0
  for word, weight in ipairs(WEIGHTS) do
    local high, low = frame(4 * word - 4, 2):uint(), frame(4 * word - 2, 2):uint()
    sum = (sum + high * weight % MODULUS * 65536 + low * weight) % MODULUS
  end
  return sum
end

-- Version 4 has coefficients. Any other frame has the earliest version that can hold it.
local function is_known(version, kind, lanes)
  if version == 4 then return kind < 2 end
  return version == (lanes > 1 and 3 or kind > 0 and 2 or 1)
end

-- Each of the next three adds its fields to the tree, and returns its part of the summary.
local function dissect_repair(frame, item, lanes)
  for _, entry in ipairs(of_repair) do item:add(entry[1], frame(entry[2], entry[3])) end
  local first = frame(16, 6):uint64()
  return string.format("repair %d of %s %s to %s", frame(23, 1):uint(), lanes > 1 and "frames" or "generations",
                       tostring(first), tostring(first + frame(22, 1):uint() - 1))
end

local function dissect_generation(frame, item, lanes)
  local number = frame(16, 8):uint64()
  item:add(generation, frame(16, 8), number / lanes)
  if lanes == 1 then return "generation " .. tostring(number) end
  local own = (number % lanes):tonumber()
  item:add(lane, frame(16, 8), own)
  return string.format("generation %s, lane %d of %d,", tostring(number / lanes), own + 1, lanes)
end

-- It also returns where the symbols begin.
local function dissect_coefficients(frame, item)
  local at = HEADER_BYTES + 2
  local count, width = 0, 0
  if frame:len() >= at then count, width = frame(at - 2, 1):uint(), frame(at - 1, 1):uint() end
  if width < 1 or width > 2 or frame:len() < at + count * width then
    item:add_proto_expert_info(truncated)
    return "", frame:len()
  end
  local numbers = {}
  for place = 0, count - 1 do
    item:add(coefficient, frame(at + place * width, width))
    numbers[#numbers + 1] = frame(at + place * width, width):uint()
  end
  return ", coefficients " .. table.concat(numbers, " "), at + count * width
end

function slnc.dissector(frame, packet, tree)
  packet.cols.protocol = "SLNC"
  local item = tree:add(slnc, frame())
  if frame:len() < HEADER_BYTES then
    item:add_proto_expert_info(truncated)
    return
  end
  local version, kind, lanes = frame(0, 1):uint(), frame(1, 1):uint() % 4, math.floor(frame(1, 1):uint() / 4) + 1
  if not is_known(version, kind, lanes) then
    item:add(header[1][1], frame(0, 1)):add_proto_expert_info(unknown_version)
    return
  end
  local is_repair, is_back = kind % 2 == 1, kind >= 2
  for _, entry in ipairs(header) do item:add(entry[1], frame(entry[2], entry[3])) end
  if lanes > 1 then item:add(lane_count, frame(1, 1), lanes) end
  local what = (is_repair and dissect_repair or dissect_generation)(frame, item, lanes)
  if is_back then item:add(sink, frame(12, 2)) end
  if header_check(frame) ~= frame(24, 4):uint() then item:add_proto_expert_info(bad_header) end
  local coefficients, symbols_at = "", HEADER_BYTES
  if version == 4 and not is_repair then coefficients, symbols_at = dissect_coefficients(frame, item) end
  if frame:len() > symbols_at then item:add(symbols, frame(symbols_at)) end
  packet.cols.info = string.format("%s at (%d, %d)%s%s", what, frame(2, 1):uint(), frame(3, 1):uint(),
                                   is_back and ", on the way back" or "", coefficients)
end

DissectorTable.get("ethertype"):add(0x88B5, slnc)
