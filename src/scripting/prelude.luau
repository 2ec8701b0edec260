-- Shapes the globals that scripts see, then freezes them. It runs once for each Lua state.
local natives, json_null = ...
local raw_pcall, raw_sort, raw_collect, freeze = pcall, table.sort, collectgarbage, table.freeze

-- A native returns its failure as a second value. Raised from here, it is a plain Lua value.
local function install(library, functions, to_error)
	for name, native in functions do
		library[name] = function(...)
			local value, failure = native(...)
			if failure then
				error(if to_error then to_error(failure) else failure, 2)
			end
			return value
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

local redis = install({
	LOG_DEBUG = 0,
	LOG_VERBOSE = 1,
	LOG_NOTICE = 2,
	LOG_WARNING = 3,
	REPL_NONE = 0,
	REPL_AOF = 1,
	REPL_SLAVE = 2,
	REPL_REPLICA = 2,
	REPL_ALL = 3,
	REDIS_VERSION = "7.2.0",
	REDIS_VERSION_NUM = 0x070200,
}, natives.redis, error_table)

local command = natives.redis.pcall

function redis.pcall(...)
	local reply, failure = command(...)
	return if failure then error_table(failure) else reply
end

function redis.call(...)
	local reply = redis.pcall(...)
	if error_text(reply) then
		error(reply)
	end
	return reply
end

_G.redis = redis
_G.bit = install({}, natives.bit)
_G.cjson = install({ null = json_null }, natives.cjson)
_G._VERSION = "Lua 5.1"
install(math, natives.math)
math.mod = math.fmod

-- As in Redis 7.0, pcall turns an error table into its text.
local function flatten_error(ok, ...)
	if ok then
		return true, ...
	end
	local failure = ...
	-- The bindings raise userdata when even a native's arguments do not fit in memory.
	if type(failure) == "userdata" and failure ~= json_null then
		return false, "not enough memory"
	end
	return false, error_text(failure) or failure
end

function _G.pcall(...)
	return flatten_error(raw_pcall(...))
end

-- Stopping the collector would affect later scripts.
function _G.collectgarbage(option)
	if option == nil or option == "collect" or option == "step" or option == "count" then
		return raw_collect(option) or 0
	end
	error("collectgarbage takes only 'collect', 'step' and 'count'", 2)
end

-- One step of a search can cost subject times pattern, with no chance to interrupt it.
local MAX_SEARCH_COST = 2 ^ 32
for _, name in { "find", "match", "gmatch", "gsub" } do
	local search = string[name]
	string[name] = function(subject, pattern, ...)
		if type(subject) == "string" and type(pattern) == "string" then
			if #subject * #pattern > MAX_SEARCH_COST then
				error("the subject's length times the pattern's is above 2^32", 2)
			end
		end
		return search(subject, pattern, ...)
	end
end

-- The built-in order cannot be interrupted either, and long strings make it slow.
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

-- Lists of what stays, so that a newer Luau adds nothing unseen.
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

keep_only(string, "byte char find format gmatch gsub len lower match rep reverse sub upper")
keep_only(table, "concat foreach foreachi getn insert maxn remove sort unpack")
keep_only(
	_G,
	[[_G _VERSION assert bit cjson collectgarbage error gcinfo getmetatable ipairs math next pairs
	pcall rawequal rawget rawset redis select setmetatable string table tonumber tostring type
	unpack xpcall]]
)

local function undefined_global(_, name)
	error("Script attempted to access nonexistent global variable '" .. tostring(name) .. "'", 2)
end

setmetatable(_G, freeze({ __index = undefined_global }))
freeze(getmetatable(""))
for _, value in _G do
	if type(value) == "table" then
		freeze(value)
	end
end
