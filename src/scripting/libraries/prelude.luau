-- Builds the sandbox: defines the globals that scripts see, removes all others, and freezes them.
-- This runs once for each Lua state. `natives` holds the functions that are written in Rust.
local natives, json_null = ...
local raw_pcall, raw_sort, freeze, is_frozen = pcall, table.sort, table.freeze, table.isfrozen

-- Adds native functions to `library`. A native function returns its failure as a second value, and
-- the wrapper raises it, so that a script catches a plain Lua value and not mlua's userdata.
local function install(library, functions, to_error)
	for name, native in functions do
		library[name] = function(...)
			local value, failure = native(...)
			if failure then
				error(if to_error then to_error(failure) else failure, 2)
			end
			if value ~= nil then
				return value
			end
		end
	end
	return library
end

-- Like `install`, for native functions that return their several results as one list.
local function install_lists(library, functions)
	for name, native in functions do
		library[name] = function(...)
			local list, failure = native(...)
			if failure then
				error(failure, 2)
			end
			return unpack(list, 1, list.n)
		end
	end
	return library
end

local function error_table(message)
	return { err = "ERR " .. message }
end

local function error_text(value)
	local text = type(value) == "table" and rawget(value, "err")
	return type(text) == "string" and text
end

local major, minor, patch = natives.version:match("(%d+)%.(%d+)%.(%d+)")
local redis = install({
	call = natives.call,
	pcall = natives.pcall,
	acl_check_cmd = natives.acl_check_cmd,
	LOG_DEBUG = 0,
	LOG_VERBOSE = 1,
	LOG_NOTICE = 2,
	LOG_WARNING = 3,
	REPL_NONE = 0,
	REPL_AOF = 1,
	REPL_SLAVE = 2,
	REPL_REPLICA = 2,
	REPL_ALL = 3,
	REDIS_VERSION = natives.version,
	REDIS_VERSION_NUM = major * 0x10000 + minor * 0x100 + patch,
	-- Scripts written for Valkey read these three. The version is that of the Valkey whose script
	-- library setd matches, as REDIS_VERSION is for Redis.
	SERVER_NAME = "setd",
	VALKEY_VERSION = "8.1.0",
	VALKEY_VERSION_NUM = 0x080100,
}, natives.redis, error_table)

-- These two have an effect only under Redis's script debugger, which setd lacks.
function redis.breakpoint()
	return false
end

function redis.debug() end

local function new_cjson(converters, settings)
	local library = { null = json_null, _NAME = "cjson", _VERSION = "2.1.0" }
	function library.new()
		return new_cjson(natives.new_json())
	end
	return install_lists(install(library, converters), settings)
end

_G.redis = redis
-- Valkey's name for the same table.
_G.server = redis
_G.bit = install({}, natives.bit)
_G.cjson = new_cjson(natives.cjson, natives.cjson_settings)
_G.cmsgpack = install({ _NAME = "cmsgpack", _VERSION = "lua-cmsgpack 0.4.0" }, natives.cmsgpack)
install_lists(cmsgpack, natives.cmsgpack_lists)
_G.struct = install_lists(install({}, natives.struct), natives.struct_lists)
install(math, natives.math)

-- As in Redis 7.0, pcall turns an error table into its text.
local function flatten_error(ok, ...)
	if ok then
		return true, ...
	end
	local failure = ...
	-- mlua raises userdata when even a native function's arguments do not fit in memory.
	if type(failure) == "userdata" and failure ~= json_null then
		return false, "not enough memory"
	end
	return false, error_text(failure) or failure
end

function _G.pcall(...)
	return flatten_error(raw_pcall(...))
end

-- A sort with the built-in comparison cannot be interrupted, and long strings make it slow. Such
-- lists get a comparison in Lua, where the time limit is checked.
local LONG_STRING = 1024
local function less(a, b)
	return a < b
end

function table.sort(list, order)
	if order == nil and type(list) == "table" then
		for _, item in ipairs(list) do
			if type(item) == "string" and #item > LONG_STRING then
				order = less
				break
			end
		end
	end
	raw_sort(list, order)
end

-- Removes all but the listed names. With an allowlist, a newer Luau cannot add to the sandbox
-- unnoticed.
local function keep_only(library, names)
	local kept = {}
	for name in names:gmatch("%S+") do
		kept[name] = true
	end
	for name in library do
		if not kept[name] then
			library[name] = nil
		end
	end
end

keep_only(string, "byte char find format gfind gmatch gsub len lower match rep reverse sub upper")
keep_only(table, "concat foreach foreachi getn insert maxn remove setn sort unpack")
keep_only(os, "clock")
keep_only(
	_G,
	[[_G _VERSION assert bit cjson cmsgpack collectgarbage coroutine error gcinfo getmetatable ipairs
	load loadstring math next os pairs pcall rawequal rawget rawset redis select server setmetatable
	string struct table tonumber tostring type unpack xpcall]]
)

local function undefined_global(_, name)
	if name == "KEYS" or name == "ARGV" then
		return natives.inputs[if name == "KEYS" then 1 else 2]
	end
	error("Script attempted to access nonexistent global variable '" .. tostring(name) .. "'", 2)
end

setmetatable(_G, freeze({ __index = undefined_global }))
freeze(getmetatable(""))
for _, value in _G do
	if type(value) == "table" and not is_frozen(value) then
		freeze(value)
	end
end
