-- Wraps string.find, match, gmatch and gsub, to bound their work and to give Lua 5.1's results.
-- Each has a single wrapper with the checks written out in it, because one more function call would
-- cost about as much as a short search.
local raw_find, raw_match, raw_gmatch, raw_gsub = string.find, string.match, string.gmatch, string.gsub

-- The limit on the subject's length times the pattern's. One step of a search can take that long,
-- and cannot be interrupted.
local MAX_COST = 2 ^ 32
local TOO_COSTLY = "the subject's length times the pattern's is above 2^32"

local function with_start(search)
	return function(subject, pattern, start, ...)
		if type(subject) == "string" then
			if type(pattern) == "string" and #subject * #pattern > MAX_COST then
				error(TOO_COSTLY, 2)
			end
			-- A search that starts beyond the subject starts at its end.
			if type(start) == "number" and start > #subject then
				start = #subject + 1
			end
		end
		return search(subject, pattern, start, ...)
	end
end
string.find, string.match = with_start(raw_find), with_start(raw_match)

function string.gmatch(subject, pattern)
	if type(subject) == "string" and type(pattern) == "string" and #subject * #pattern > MAX_COST then
		error(TOO_COSTLY, 2)
	end
	return raw_gmatch(subject, pattern)
end
string.gfind = string.gmatch

-- In a replacement, Lua 5.1 drops a percent sign before anything but a digit or another percent
-- sign, where Luau raises an error. This gsub callback gets the character after the sign.
local function without_idle_escape(next)
	return if next == "" then "\0" elseif raw_find(next, "[%d%%]") then nil else next
end

-- `known_plain` caches the last short replacement that needed no rewriting, because a loop passes
-- the same one again and again.
local MAX_REMEMBERED = 64
local known_plain = ""

function string.gsub(subject, pattern, replacement, ...)
	if type(subject) == "string" and type(pattern) == "string" and #subject * #pattern > MAX_COST then
		error(TOO_COSTLY, 2)
	end
	if type(replacement) == "string" and replacement ~= known_plain then
		if raw_find(replacement, "%", 1, true) and raw_find(replacement, "%%%f[^%d%%]") then
			replacement = raw_gsub(replacement, "%%(.?)", without_idle_escape)
		elseif #replacement <= MAX_REMEMBERED then
			known_plain = replacement
		end
	end
	return raw_gsub(subject, pattern, replacement, ...)
end
