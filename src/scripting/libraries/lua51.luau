-- Makes Luau's standard libraries behave as Lua 5.1's do, which Redis scripts expect, and adds the
-- functions that they lack. `compile` is the native function in loader.rs.
local compile, json_null = ...
local raw_tostring, raw_collect, raw_pcall = tostring, collectgarbage, pcall
local concat = table.concat

_G._VERSION = "Lua 5.1"
math.mod = math.fmod

function _G.tostring(...)
	return if rawequal((...), json_null) then "userdata: (nil)" else raw_tostring(...)
end

-- Tuning the collector would affect later scripts, so these options only return their usual value.
local TUNING = { stop = 0, restart = 0, setpause = 200, setstepmul = 200 }
function _G.collectgarbage(option)
	if option == nil or option == "collect" or option == "step" or option == "count" then
		return raw_collect(option) or 0
	end
	return TUNING[option]
		or error("bad argument #1 to 'collectgarbage' (invalid option '" .. raw_tostring(option) .. "')", 2)
end

function _G.loadstring(source, name)
	if type(source) ~= "string" and type(source) ~= "number" then
		error("bad argument #1 to 'loadstring' (string expected, got " .. type(source) .. ")", 2)
	end
	return compile(source, name)
end

function _G.load(reader, name)
	if type(reader) ~= "function" then
		error("bad argument #1 to 'load' (function expected, got " .. type(reader) .. ")", 2)
	end
	local pieces = {}
	while true do
		local ok, piece = raw_pcall(reader)
		if not ok then
			return nil, piece
		elseif piece == nil or piece == "" then
			break
		elseif type(piece) ~= "string" and type(piece) ~= "number" then
			return nil, "reader function must return a string"
		end
		pieces[#pieces + 1] = piece
	end
	return compile(concat(pieces), name or "=(load)")
end

function table.setn()
	error("'setn' is obsolete", 2)
end
