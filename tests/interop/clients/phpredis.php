<?php

// Usage: php phpredis.php PORT

declare(strict_types=1);

$expect = function (mixed $expected, mixed $got): void {
    if ($got !== $expected) {
        throw new Exception('expected ' . var_export($expected, true) . ', got ' . var_export($got, true));
    }
};
$connect = function () use ($argv): Redis {
    $client = new Redis();
    $client->connect('127.0.0.1', (int) $argv[1], 30);
    return $client;
};

$client = $connect();
$ids = array_map(fn (int $n): string => (string) ($n * 2 ** 33), range(0, 1999));
$expect(2000, $client->sAddArray('ids', $ids));
$scanned = [];
$cursor = null;
while (($batch = $client->sScan('ids', $cursor)) !== false) {
    $scanned = array_merge($scanned, $batch);
}
sort($scanned, SORT_NUMERIC);
$expect($ids, $scanned);

$expect([2, ['0']], $client->pipeline()->sAdd('few', '0', 'x')->sInter('few', 'ids')->exec());
$expect([1, ['x']], $client->multi()->sRem('few', '0')->sMembers('few')->exec());
$expect(2000, $client->eval("return redis.call('SCARD', KEYS[1])", ['ids'], 1));
$expect(1, $client->sAdd('binary', "\0\xff\r\n"));
$expect(["\0\xff\r\n"], $client->sMembers('binary'));
$expect(Redis::REDIS_SET, $client->type('ids'));
$expect(1, $client->rawCommand('SADDEX', 'brief', 'EX', 100, 'MEMBERS', 1, 'a'));

$client->acl('SETUSER', 'reader', 'on', '>secret', '+@read', '~ids');
$reader = $connect();
$expect(true, $reader->auth(['reader', 'secret']));
$expect(true, $reader->sIsMember('ids', '0'));
