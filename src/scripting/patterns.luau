-- The pattern functions, with a bound on their work and Lua 5.1's answers. Each has one wrapper, and
-- the checks are spelled out in it, because a call costs about as much as a short search.
local raw_find, raw_match, raw_gmatch, raw_gsub = string.find, string.match, string.gmatch, string.gsub

-- One step of a search can cost subject times pattern, with no chance to interrupt it.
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

-- In a replacement, a percent sign before anything but a digit stands for nothing.
local function without_idle_escape(next)
	return if next == "" then "\0" elseif raw_find(next, "[%d%%]") then nil else next
end

-- The last short replacement that needed no change. A loop gives the same one again.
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
