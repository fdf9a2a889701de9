// SPDX-License-Identifier: MIT
pragma solidity ^0.8.0;

/// Just enough of an ERC-20 to be worth indexing.
contract Token {
    event Transfer(address indexed from, address indexed to, uint256 value);

    mapping(address => uint256) public balanceOf;

    constructor() {
        balanceOf[msg.sender] = 1e30;
        emit Transfer(address(0), msg.sender, 1e30);
    }

    function transfer(address to, uint256 value) public returns (bool) {
        balanceOf[msg.sender] -= value;
        balanceOf[to] += value;
        emit Transfer(msg.sender, to, value);
        return true;
    }

    /// Pays up to 1,000 tokens to each of `count` people, picked by `seed`.
    function scatter(address[] calldata people, uint256 count, uint256 seed) external {
        for (uint256 i = 0; i < count; i++) {
            uint256 roll = uint256(keccak256(abi.encode(seed, i)));
            transfer(people[roll % people.length], (1 + (roll >> 128) % 100_000) * 1e16);
        }
    }
}
