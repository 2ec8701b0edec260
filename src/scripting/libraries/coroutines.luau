-- Lua 5.1's `coroutine` library for scripts, built on Luau's.
--
-- A script itself runs as a coroutine, which the server suspends when its time slice is over. That
-- forced yield suspends only the innermost coroutine, so each `resume` here recognises it and yields
-- in turn, until the server has control.
--
-- `pin(true)` forbids forced yields, and `pin(false)` allows them again.
local pin = ...
local raw, raw_pcall, pack, unpack = coroutine, pcall, table.pack, table.unpack

-- Marks a yield that the script asked for, as its first value. A forced yield has no values.
local BY_SCRIPT = {}
-- The coroutines that scripts have created, as weak keys.
local own = setmetatable({}, { __mode = "k" })

local function check(thread, name)
	if not own[thread] then
		error("bad argument #1 to '" .. name .. "' (coroutine expected)", 3)
	end
end

local function create(body, name)
	if type(body) ~= "function" then
		error("bad argument #1 to '" .. name .. "' (Lua function expected)", 3)
	end
	local thread = raw.create(body)
	own[thread] = true
	return thread
end

-- Resumes `thread` until it ends or yields by itself, and passes forced yields outwards.
local function run(thread, ...)
	local results = pack(raw.resume(thread, ...))
	while results[1] and not rawequal(results[2], BY_SCRIPT) and raw.status(thread) == "suspended" do
		raw.yield()
		results = pack(raw.resume(thread))
	end
	return results
end

-- Like `run`, for use inside a callback that cannot yield. A forced yield could not be passed
-- outwards from there, so it is forbidden meanwhile.
local function run_pinned(thread, ...)
	local arguments = pack(...)
	local function body()
		return run(thread, unpack(arguments, 1, arguments.n))
	end
	pin(true)
	local ok, outcome = raw_pcall(body)
	pin(false)
	return if ok then outcome else error(outcome, 0)
end

local function resume(thread, ...)
	local results = if raw.isyieldable() then run(thread, ...) else run_pinned(thread, ...)
	if rawequal(results[2], BY_SCRIPT) then
		return true, unpack(results, 3, results.n)
	end
	return unpack(results, 1, results.n)
end

local function unwrap(ok, ...)
	if ok then
		return ...
	end
	error((...), 3)
end

local library = {}

function library.create(body)
	return create(body, "create")
end

function library.resume(thread, ...)
	check(thread, "resume")
	return resume(thread, ...)
end

function library.wrap(body)
	local thread = create(body, "wrap")
	return function(...)
		return unwrap(resume(thread, ...))
	end
end

function library.yield(...)
	if not own[raw.running()] then
		error("attempt to yield across metamethod/C-call boundary", 0)
	end
	return raw.yield(BY_SCRIPT, ...)
end

function library.running()
	local thread = raw.running()
	return if own[thread] then thread else nil
end

function library.status(thread)
	check(thread, "status")
	return raw.status(thread)
end

_G.coroutine = library
